"""Gains rounded to single precision, and the words on what its arithmetic adds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linear import Matrix, rounded, spectral_radius
from .c_text import SINGLE

_TIMES = ("delay", "holdoff", "up_to", "above")  # they select a gain, and do not multiply anything
_MOST_SHARE = 0.05  # of the states' own sizes
_MOST_LISTED = 12
_OF_A_FILTER = (
    "  It is for the gains that the filter settles on. Rounding in the covariance also moves the gain, most of all at "
    "the start, and is not counted."
)


def in_single(gains: Any, key: str = "") -> Any:
    """Plain data, with each number as a float holds it."""
    if key in _TIMES:
        return gains
    if isinstance(gains, dict):
        return {name: in_single(value, name) for name, value in gains.items()}
    if isinstance(gains, list):
        return [in_single(value) for value in gains]
    return float(np.float32(SINGLE.literal(gains).removesuffix("f"))) if isinstance(gains, float) else gains


def rounding_in_words(added: Matrix, names: Sequence[str], *, settling: bool) -> list[str]:
    """`names` are those of the estimates and of what the observer holds beside them. A Kalman filter is `settling`."""
    share = spectral_radius(added[:, : len(added)]) if np.isfinite(added).all() else np.inf
    if not share < _MOST_SHARE:
        size = f"could reach {share:.0%} of the states" if share < 10 else "does not die away fast enough"
        raise InputError(
            f"single precision is not enough: each step's rounding adds up for as long as the observer remembers, "
            f"and {size}. Use double precision, faster gains or fewer steps."
        )

    def terms(row: Matrix) -> str:
        if len(row) > _MOST_LISTED:
            return f"{rounded(float(row.sum()), 2, up=True):g} times the largest of them"
        return (
            " + ".join(f"{rounded(x, 2, up=True):g} |{name}|" for x, name in zip(row.tolist(), names, strict=True) if x)
            or "0"
        )

    return [
        "",
        "Rounding",
        "  The guarantee above was proven again for the gains as a float holds them. The arithmetic adds at most "
        "the following to each estimate, where |x| is the largest size that x takes. This is a first-order bound, "
        "computed in floating point for the shortest and for the longest gaps and then taken twice; it is not part of "
        "the proof. It is for one call a sample, or twenty a gap where outputs are held. More calls add in proportion. "
        "A gap within rounding of the edge between two gains may take the other one. The guarantee covers both.",
        *[_OF_A_FILTER] * settling,
        *(f"  {name}: {terms(row)}" for name, row in zip(names, added, strict=False)),
    ]
