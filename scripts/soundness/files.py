"""Editing the plain content of a gain file, and handing it to the judge."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import obsdesign

from .schedules import Data

Place = tuple[Any, ...]
_GAINS = ("L", "K", "gamma", "Lc", "Ld", "K_no", "L_d_no", "by_gap")


def numbers(data: Any, place: Place = ()) -> Iterator[Place]:
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from numbers(value, (*place, key))
    elif isinstance(data, float):
        yield place


def gain_entries(gains: Data) -> list[Place]:
    return [place for place in numbers(gains) if place[0] in _GAINS and place[-1] != "up_to"]


def scale(data: Any, place: Place, factor: float) -> None:
    for key in place[:-1]:
        data = data[key]
    data[place[-1]] *= float(factor)


def required_rate(spec: Data) -> float:
    rate = spec.get("goal", {}).get("decay_rate")
    return rate if isinstance(rate, float) else 0.0


def judged(content: Data, **options: Any) -> obsdesign.Result | None:
    """The verdict on this content, read from a file as a user's would be; None for bad input."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "edited.json").write_text(json.dumps(content))
        try:
            return obsdesign.verify(path, **options)
        except obsdesign.InputError:
            return None
