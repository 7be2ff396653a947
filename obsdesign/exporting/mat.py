"""A MAT file (level 5) with all that the gain file holds. It serves every method."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.io

from .. import __version__
from ..model.section import Section
from .names import identifiers
from .subject import SIGNATURE, Subject

_HEADER_BYTES = 116


def _fields(section: Section) -> dict[str, Any]:
    """Iterating a section would also give its cached properties."""
    values = {field.alias or key: getattr(section, key) for key, field in type(section).model_fields.items()}
    return {key: value for key, value in values.items() if value is not None}


def _converted(value: Any) -> Any:
    """A section is a struct. So is a mapping by users' names, with the true names in its field `names`."""
    if isinstance(value, Section):
        return {key: _converted(item) for key, item in _fields(value).items()}
    if isinstance(value, Mapping):
        fields = identifiers(value, "n", taken=["names"])
        return {"names": _converted(list(value)), **dict(zip(fields, map(_converted, value.values()), strict=True))}
    if isinstance(value, str):
        return value.encode("utf-8", "backslashreplace").decode("utf-8")
    if isinstance(value, list | tuple) and not (value and all(isinstance(item, int | float) for item in value)):
        cell = np.empty(len(value), dtype=object)
        for i, item in enumerate(value):
            cell[i] = _converted(item)
        return cell
    return value if isinstance(value, bool) else np.asarray(value, dtype=float)


def generate(subject: Subject) -> bytes:
    file, plant = subject.file, getattr(subject.file.spec, "plant", None)
    plain = (_fields(plant) if plant else {}) | _fields(file.gains)
    # Without its step beside it, the A of a discrete plant would read as that of a continuous one.
    content = {key: value for key, value in plain.items() if isinstance(value, np.ndarray) or key == "dt"} | {
        "kind": subject.kind.name,
        "verdict": subject.verdict,
        "update_law": subject.update_law,
        "state_names": file.spec.state_names,
        "spec": file.spec,
        "gains": file.gains,
        "certificate": file.certificate,
        "guarantee": file.guarantee,
    }
    content |= {
        key: type(file.gains).parse(own) for key, own in subject.kind.display.derived(file.spec, file.gains).items()
    }
    stream = io.BytesIO()
    scipy.io.savemat(stream, {key: _converted(value) for key, value in content.items()}, long_field_names=True)
    # SciPy's header holds the time of day; without it, the same gains give the same file.
    header = f"MATLAB 5.0 MAT-file. {SIGNATURE} {__version__}".encode().ljust(_HEADER_BYTES)
    return header + stream.getvalue()[_HEADER_BYTES:]
