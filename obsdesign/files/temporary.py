"""Temporary files that go away even when the process is told to end."""

from __future__ import annotations

import contextlib
import os
import secrets
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

# By default these end a process at once, and no `finally` block runs. Windows has no SIGHUP.
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_LONGEST_STEM = 50  # characters of up to 4 bytes each, so that the name stays within the usual 255 bytes
_owners: dict[Path, int] = {}  # each temporary file, and the id of its process: a forked child inherits this table


@contextlib.contextmanager
def temporary_beside(target: Path) -> Iterator[Path]:
    """A hidden name in the folder of `target`. Whatever has that name when the block ends is removed."""
    path = target.with_name(f".{target.name[:_LONGEST_STEM]}.{secrets.token_hex(4)}.tmp")
    with _removing_on_signals():
        _owners[path] = os.getpid()
        try:
            yield path
        finally:
            _remove(path)
            del _owners[path]


@contextlib.contextmanager
def _removing_on_signals() -> Iterator[None]:
    """A signal that the caller handles or ignores is left alone. Only the main thread can set a handler."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in _ENDING_SIGNALS if in_main_thread and signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, _remove_all_and_end)
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is _remove_all_and_end:
                signal.signal(number, signal.SIG_DFL)


def _remove_all_and_end(number: int, frame: FrameType | None) -> None:
    for path, owner in list(_owners.items()):
        if owner == os.getpid():
            _remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # the first process of a container outlives a signal that it does not handle


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
