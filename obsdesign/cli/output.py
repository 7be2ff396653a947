"""Keeps standard output for the result.

Some versions of cvxpy print each solver that fails to load, and LAPACK prints its complaints from C.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator

_STDOUT, _STDERR = 1, 2


@contextlib.contextmanager
def diverted(*, compiled_too: bool) -> Iterator[None]:
    """What is printed meanwhile goes to standard error. With `compiled_too`, so does a write to /dev/stdout."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        if compiled_too and os.name == "posix":
            with contextlib.suppress(OSError):  # one of the two is closed
                stack.callback(_restore, os.dup(_STDOUT))
                os.dup2(_STDERR, _STDOUT)
        yield


def _restore(saved: int) -> None:
    import ctypes

    try:
        if sys.__stdout__ is not None:
            sys.__stdout__.flush()
        ctypes.CDLL(None).fflush(None)  # C keeps its own buffer, which would else be written after the result
    finally:
        os.dup2(saved, _STDOUT)
        os.close(saved)
