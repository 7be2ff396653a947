"""The conditions under which one problem runs."""

from __future__ import annotations

import contextlib
import signal
import traceback
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits


class Hung(BaseException):
    """Not an Exception, so that the code under test cannot swallow it."""


def _hung(*_: object) -> None:
    raise Hung


@contextlib.contextmanager
def guarded(seconds: float, faults: list[str]) -> Iterator[None]:
    """A crash, or more than `seconds` of processor time, is added to the faults."""
    signal.signal(signal.SIGVTALRM, _hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        with np.errstate(all="ignore"), threadpool_limits(1):
            yield
    except (Exception, Hung):
        faults.append(f"crash or hang: {traceback.format_exc(limit=-8)}")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
