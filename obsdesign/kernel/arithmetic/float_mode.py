"""The processor's floating-point mode, which each thread has for itself.

A library that was built for fast math, or a call such as PyTorch's `set_flush_denormal`, makes the processor treat
subnormal numbers (those below 2.2e-308) as zero. Arb then misreads them, and Python reads `1e-310` as 0.
"""

from __future__ import annotations

import contextlib
import ctypes
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

UNIT = 2.0**-53  # the relative error of one rounding
SMALLEST_NORMAL = sys.float_info.min
_ENVIRONMENT_BYTES = 256  # room for the `fenv_t` of any C library; the usual sizes are 8 to 32
_WINDOWS_MODE_BITS = 0x03000300  # _MCW_DN | _MCW_RC of <float.h>: subnormals and the direction of rounding


def rounds_as_assumed() -> bool:
    """Whether this thread rounds to nearest and keeps subnormal numbers, as IEEE 754 does by default."""
    one = np.float64(1.0)
    least = np.float64(SMALLEST_NORMAL)
    with np.errstate(under="ignore"):
        keeps_subnormals = least / 2 * 2 == least
    rounds_to_nearest = one + UNIT / 2 == one == one - UNIT / 4
    return bool(keeps_subnormals and rounds_to_nearest)


def is_nonzero(values: Any) -> Any:
    """`values != 0`, read from the bits, because a processor that flushes subnormals also compares them as zero."""
    return np.asarray(values, dtype=float).view(np.int64) << 1 != 0


def is_subnormal(values: Any) -> Any:
    return is_nonzero(values) & (np.abs(values) < SMALLEST_NORMAL)


@contextlib.contextmanager
def default_float_mode() -> Iterator[None]:
    """Runs a block in the default mode of IEEE 754, and then gives the caller's mode back.

    Where the C library offers no way to do so, the mode stays as it is, and `rounds_as_assumed` says so.
    """
    with contextlib.ExitStack() as stack:
        if not rounds_as_assumed():
            with contextlib.suppress(OSError, AttributeError, ValueError):  # no such library, function or symbol
                stack.enter_context(_windows_default() if sys.platform == "win32" else _c99_default())
        yield


@contextlib.contextmanager
def _c99_default() -> Iterator[None]:
    """`fesetenv(FE_DFL_ENV)`. That macro is the pointer −1 on Linux, and the address of a constant on macOS."""
    library = ctypes.CDLL(None)
    if sys.platform == "linux":
        default = ctypes.c_void_p(-1)
    else:
        default = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.in_dll(library, "_FE_DFL_ENV")))
    before = ctypes.create_string_buffer(_ENVIRONMENT_BYTES)
    if library.fegetenv(before) != 0:
        raise OSError("the floating-point mode cannot be read")
    try:
        library.fesetenv(default)
        yield
    finally:
        library.fesetenv(before)


@contextlib.contextmanager
def _windows_default() -> Iterator[None]:
    control = ctypes.CDLL("ucrtbase")._controlfp
    before = control(0, 0)
    try:
        control(0, _WINDOWS_MODE_BITS)
        yield
    finally:
        control(before, _WINDOWS_MODE_BITS)
