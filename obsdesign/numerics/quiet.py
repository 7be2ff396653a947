"""Ignoring the warnings of one thread."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any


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
