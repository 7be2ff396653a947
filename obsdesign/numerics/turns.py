"""Threads take turns at the settings that a whole process shares.

Arb's precision, the BLAS thread limit, Matplotlib's settings and `sys.stdout` each exist once.
Two threads that set and restored one of them at the same time would compute with each other's value, and leave the
wrong one behind. So whatever changes one of them does it inside `own_turn`.
"""

from __future__ import annotations

import contextlib
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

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


class _FromThisThread:
    """Takes the place of a warning filter's pattern, and matches every warning of the thread that made it."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return threading.get_ident() == self.thread


@contextlib.contextmanager
def ignoring_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignores this thread's warnings. It needs no turn, so an online observer never waits for a design.

    It adds one filter and takes that one away again, where `warnings.catch_warnings` would exchange them all.
    """
    pattern = _FromThisThread()
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None  # another thread may have copied the filters meanwhile
        with contextlib.suppress(ValueError):  # or have reset them
            filters.remove(entry)
