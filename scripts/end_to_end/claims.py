"""Holds true errors against the figures of a guarantee."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .observers import Followed, Observer

_ROUNDING_UNITS = 1e6  # in double precision: how far rounding may take an estimate, over the size of the state
_SINGLE_SHARE = 2e-3  # the same share in single precision, where the header bounds it
_SLACK = 1 + 1e-6


def rounding_floor(observer: Observer, states: Any, overshoot: float) -> float:
    """The error that rounding alone may cause while the plant goes through these states."""
    share = _ROUNDING_UNITS * observer.unit if observer.unit < 1e-10 else _SINGLE_SHARE
    return float(share * max(overshoot, 1.0) * np.abs(states).max())


def exceeded(what: str, values: Any, bounds: Any, times: Any) -> Iterator[str]:
    """`values` has a row for each time. A value that is not a number exceeds every bound."""
    values = np.asarray(values).reshape(len(times), -1)
    bounds = np.broadcast_to(bounds, values.shape)
    if (beyond := ~(values <= bounds * _SLACK)).any():
        k, i = np.unravel_index(
            np.argmax(np.where(beyond, np.nan_to_num(values / bounds, nan=np.inf), 0)), beyond.shape
        )
        yield f"{what} is {values[k, i]:.6g} at t = {times[k]:.6g}, above the proven {bounds[k, i]:.6g}"


def envelope(guarantee: Any, times: Any, key: str = "overshoot") -> Any:
    """As a column, for a first error of size 1."""
    return (getattr(guarantee, key) * np.exp(-guarantee.decay_rate * np.asarray(times)))[:, None]


def false_alarm(observer: Observer, followed: Followed) -> Iterator[str]:
    if not followed.covered:
        yield f"{observer.name} flags a legal log"


def disagreement(name: str, estimates: Any, reference: Any, tolerance: float = 1e-6) -> Iterator[str]:
    if not (apart := np.abs(estimates - reference).max()) <= tolerance * max(np.abs(reference).max(), 1.0):
        yield f"{name} differ by {apart:.3g}"
