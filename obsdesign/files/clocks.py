"""What the file of a model says about time: the length of a step, and the unit."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.section import canonical_key
from ..model.spec import DISCRETE, NO_STEP
from ..model.values import duration, has_unit, interval, matrix
from .headers import SECONDS, unit_named
from .variables import Unusable

SAMPLE_TIMES = ("ts", "dt", "tsam", "sample_time", "sampletime", "sampling_time")
TIME_UNITS = ("timeunit", "time_unit")
_DELAYS = ("inputdelay", "outputdelay", "internaldelay", "iodelay")
_LONG_UNITS = {"week": 604800.0, "month": 2629800.0, "year": 31557600.0}


def nonzero(value: Any) -> bool:
    try:
        return value is not None and bool(np.asarray(value, dtype=complex).any())
    except (TypeError, ValueError):
        return True


@dataclass
class Clock:
    """Of one section, which may be `stepped` or not. `step` is in the `unit`, and infinite if it has no length."""

    stepped: bool
    stated: bool = False  # whether the spec gives a dt of its own
    step: float | None = None
    unit: float = 1.0
    matrices: set[str] = field(default_factory=set)

    def read(self, variables: Mapping[str, Any], *matrices: str) -> None:
        """These matrices are taken from among these variables. Refuses what the spec would silently misread."""
        self.matrices.update(matrices)
        for name, value in variables.items():
            if isinstance(value, Unusable) and name.lower() in SAMPLE_TIMES:
                raise ValueError(f"cannot be used: {name} {value.why}")
            if name.lower() in SAMPLE_TIMES and nonzero(value):
                if not self.stepped:
                    raise ValueError(f"has {name} other than 0, so it {DISCRETE}. If it is continuous, set {name} to 0")
                self.step = _length(value)
                if math.isinf(self.step) and not self.stated:
                    raise ValueError(NO_STEP)
            if name.lower() in TIME_UNITS and (text := "".join(map(str, np.ravel(value))).strip()):
                if not (seconds := SECONDS.get(unit_named(text) or "") or _LONG_UNITS.get(text.lower().rstrip("s"))):
                    raise ValueError(f"has the unknown {name} `{text:.40}`. Use one such as seconds or minutes")
                self.unit = seconds
            if name.lower() in _DELAYS and nonzero(value):
                raise ValueError(f"has the delay {name}. Remove it, and state a sensor's delay as timing.max_delay")
        _expect_no_descriptor(variables)

    def applied(self, keys: dict[str, Any], spec: Any) -> dict[str, Any]:
        """The section with its step. It keeps the model's unit, unless the spec's times are in seconds."""
        texts = list(_leaves(spec))
        seconds = any(isinstance(text, str) and has_unit(text) for _, text in texts)
        if self.step is None:
            rates = [key for key in keys if key.upper() in self.matrices and seconds and self.unit != 1]
            return keys | {key: matrix(keys[key], flat_is_column=key.upper() == "B") / self.unit for key in rates}
        given = next((value for key, value in keys.items() if canonical_key(key) == "dt" and value is not None), None)
        with contextlib.suppress(ValueError):  # gaps shorter than a step cannot be in its unit
            seconds |= any(
                0 < interval(text)[1] < self.step * (1 - 1e-6)
                for key, text in texts
                if key == "interval" and text not in (0, "0")
            )
        step = self.step * (self.unit if seconds else 1.0)
        if given is not None and math.isfinite(step) and not math.isclose(duration(given), step, rel_tol=1e-9):
            raise ValueError(f"has a dt of {given}, but its file has {step:g}. Leave dt out")
        return keys if given is not None else keys | {"dt": step}


def _length(value: Any) -> float:
    """MATLAB writes −1 for a step of no stated length, and Python True."""
    with contextlib.suppress(TypeError, ValueError):
        if value is not True and (step := float(np.asarray(value, dtype=float).item())) > 0:
            return step
    return math.inf


def _leaves(data: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The values under the keys that hold times."""
    if isinstance(data, Mapping):
        for name, value in data.items():
            yield from _leaves(value, canonical_key(name))
    elif key in ("interval", "max_delay", "min_dwell", "usual_gap", "dt"):
        yield from ((key, own) for own in (data if isinstance(data, list | tuple) else [data]))


def _expect_no_descriptor(variables: Mapping[str, Any]) -> None:
    A, E = (variables.get(name if "A" in variables else name.lower()) for name in "AE")
    if E is None:
        return
    try:
        A, E = np.asarray(A, dtype=complex), np.asarray(E, dtype=complex)
    except (TypeError, ValueError):
        return
    if E.ndim == 2 and E.shape == A.shape and not np.array_equal(E, np.eye(len(E))):
        raise ValueError(r"has a matrix E, as in E x' = A x + B u. Save E\A and E\B as A and B, without E")
