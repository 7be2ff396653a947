"""What a gain file states for its reader beside the gains: the update law, other forms, and assumptions as data.

People copy these into their own code, so they are held to what the gains and the guarantee imply.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

# A product of matrices differs between machines by a share of an entry, or of the largest where terms cancel.
_OF_ENTRY, _OF_LARGEST = 1e-9, 1e-13

# The digest of a wording that stored files hold, and that of today's wording of the same law (the hybrid `kkl`).
_FORMER_WORDINGS = {"b64297cb94dc6425": "d447c679143094f2"}


def _digest(text: str) -> str:
    return hashlib.sha256(" ".join(text.split()).encode()).hexdigest()[:16]


def _agrees(stated: Any, derived: Any) -> bool:
    if isinstance(derived, str):
        return isinstance(stated, str) and _digest(derived) in (_digest(stated), _FORMER_WORDINGS.get(_digest(stated)))
    if isinstance(derived, Mapping):
        same_keys = isinstance(stated, Mapping) and stated.keys() == derived.keys()
        return same_keys and all(_agrees(stated[key], own) for key, own in derived.items())
    if isinstance(derived, list) and any(isinstance(entry, Mapping | str) for entry in derived):
        return isinstance(stated, list) and len(stated) == len(derived) and all(map(_agrees, stated, derived))
    try:
        given, expected = np.array(stated, dtype=float), np.array(derived, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return False
    tolerance = _OF_ENTRY * np.abs(expected) + _OF_LARGEST * np.abs(expected).max(initial=0.0)
    return given.shape == expected.shape and bool((np.abs(given - expected) <= tolerance).all())


def misstated(stated: Mapping[str, Any], derived: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys under which a file states something else than follows from its gains. It may leave any of them out."""
    given = {key: value for key, value in stated.items() if value not in (None, "")}
    return tuple(key for key, value in given.items() if key not in derived or not _agrees(value, derived[key]))
