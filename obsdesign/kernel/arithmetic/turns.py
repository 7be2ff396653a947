"""Threads take turns at the settings that a whole process shares.

Arb's precision, the BLAS thread limit, Matplotlib's settings and `sys.stdout` each exist once.
Two threads that set and restored one of them at the same time would compute with each other's value, and leave the
wrong one behind. So whatever changes one of them does it inside `own_turn`.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator

_lock = threading.RLock()


def _renew_lock() -> None:
    """A forked process lacks the other threads, so one that had its turn would never end it."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextlib.contextmanager
def own_turn() -> Iterator[None]:
    """Waits until no other thread has its turn. A thread that has its turn may enter again."""
    with _lock:
        yield
