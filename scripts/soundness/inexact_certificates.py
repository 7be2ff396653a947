"""Certificates to offer for a false claim about a discrete plant, a rule for losses or a peak."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator
from typing import Any

import obsdesign

from .certificates import LARGEST_EXPONENT
from .files import numbers, scale
from .inexact import FIGURES
from .schedules import Data, Rng

_DESIGN_SECONDS = 3.0
_MATRICES = {"P", "by_debt", "Y", "floor"}


def _holding(data: Any, key: str) -> Iterator[Data]:
    """The mappings within `data` that have this key."""
    if isinstance(data, dict | list):
        yield from [data] if isinstance(data, dict) and key in data else ()
        for value in list(data.values() if isinstance(data, dict) else data):
            yield from _holding(value, key)


def _scale_all(data: Any, keys: set[str], factor: float) -> None:
    for place in [place for place in numbers(data) if keys & set(place)]:
        scale(data, place, factor)


def _shares(part: Data, rng: Rng) -> None:
    """A larger rate or share makes the noise of a peak's term smaller. Other bounds lose their extra noise."""
    _scale_all(part, {str(rng.choice(["rate", "share"]))}, rng.choice([0, 0.5, 1.1, 2, 1e3]))
    _scale_all(part, {"extra_noise"}, rng.choice([0, -1, 1]))


def _weights(part: Data, rng: Rng) -> None:
    """All larger, or each as it comes. Other bounds have their knots stretched."""
    common = rng.choice([0, 10, 1e100])
    for place in [place for place in numbers(part) if {"process", "measurement"} & set(place)]:
        scale(part, place, common or rng.choice([0, -1, 1, 1e-300, 10]))
    _scale_all(part, {"knots"}, rng.choice([1, 1.5, 2]))


def _window(part: Data, rng: Rng) -> None:
    """Another window, the nodes in another order, or the best node for all."""
    for bound in _holding(part, "by_debt"):
        nodes, choice = bound["by_debt"], rng.integers(4)
        if choice == 0:
            bound["window"] = max(0, bound["window"] + int(rng.choice([-1, 1, 5, -1000])))
        elif choice == 1:
            bound["P"], bound["window"] = nodes[0], 0
        else:
            bound["by_debt"] = nodes[::-1] if choice == 2 else nodes[:1] * len(nodes)


def _dropped(part: Data, rng: Rng) -> None:
    """A term, some disturbances of one, a node or a timer is left out."""
    keys = ("terms", "by_debt", "timers", "process", "measurement", "share")
    if places := [(holder, key) for key in keys for holder in _holding(part, key)]:
        holder, key = places[rng.integers(len(places))]
        if key in keys[:2]:
            holder[key].pop(rng.integers(len(holder[key])))
        elif key == "timers":
            holder[key].popitem()
        else:
            del holder[key]


_EDITS = {"edited shares": _shares, "edited weights": _weights, "edited window": _window, "dropped": _dropped}
SHAPES = ("old", "fitted", *_EDITS)


class Certificates:
    """For one false claim."""

    def __init__(self, file: Data) -> None:
        self.file, self.figure = file, next((key for key in FIGURES if key in file["guarantee"]), None)

    @functools.cached_property
    def fitted(self) -> Data:
        """The product's certificate for this spec and these gains, if it finds one. It proves less than is claimed."""
        result = obsdesign.verify(self.file["spec"] | {"gains": self.file["gains"]}, time_limit=_DESIGN_SECONDS)
        found = result.gain_file().as_dict()["certificate"] if result.verdict == "proven" else {}
        if not found or (self.figure and self.figure not in found):
            return self.file["certificate"]
        for bound in found.get("decay", ()):
            bound["decay_rate"] = self.file["guarantee"]["decay_rate"]
        return {key: value for key, value in found.items() if key in ("P", "decay", self.figure)}

    def offer(self, shape: str, scaled: bool, rng: Rng) -> Data:
        """The file with such a certificate. If `scaled`, its matrices promise a little or far more."""
        file = copy.deepcopy(self.file | ({} if shape == "old" else {"certificate": self.fitted}))
        part = {self.figure: file["certificate"][self.figure]} if self.figure else file["certificate"]
        if shape in _EDITS:
            _EDITS[shape](part, rng)
        if scaled:
            exponent = 10 ** rng.uniform(-2, 0.3) if rng.random() < 0.8 else rng.uniform(-0.8, 0.8) * LARGEST_EXPONENT
            _scale_all(part, _MATRICES | ({"flow", "jumps"} if rng.random() < 0.5 else set()), 10**exponent)
        return file
