"""Whether a python-control or SciPy system is continuous or discrete. The two mean different things by `dt=None`."""

from __future__ import annotations

import inspect
import warnings
from typing import Any

_OWN_PACKAGES = ("obsdesign", "pydantic", "contextlib")  # whose frames stand between the caller and the warning


def step_of(system: Any) -> Any:
    """The step of a system: false if it is continuous, and True if it is discrete with a step of no stated length."""
    is_discrete_in_scipy = any(base.__name__ == "dlti" for base in type(system).__mro__)
    return True if is_discrete_in_scipy and not system.dt else system.dt


def warn_of_open_timebase(system: Any) -> None:
    """In SciPy `dt=None` means continuous. In python-control it means that the system may be either."""
    if system.dt is None and hasattr(system, "isctime"):
        warnings.warn(
            "the python-control system has dt=None, which leaves its timebase open, and is taken as continuous. "
            "Give it dt=0 if it is, and else its step: a verdict on the wrong timebase says nothing.",
            stacklevel=_level_of_caller(),
        )


def _level_of_caller() -> int:
    """Python shows a warning once for each line, so it has to name the user's line and not one of ours."""
    level = 0
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        level += 1
        frame = frame.f_back
    return level
