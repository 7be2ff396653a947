"""Keeps an external solver's crash, hang or stray printing away from the caller."""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ...kernel.arithmetic.turns import own_turn
from ..quiet import ignoring_warnings
from .program import Solution, Status


def isolated(job: Callable[[], Solution], seconds: float) -> Solution:
    """Where the platform forks safely, the job runs in a child process, which is stopped after so many seconds."""
    return _in_child(job, seconds) if sys.platform == "linux" else job()


def _in_child(job: Callable[[], Solution], seconds: float) -> Solution:
    reader, writer = os.pipe()
    with open(reader, "rb") as incoming, open(writer, "wb") as outgoing:
        try:
            with ignoring_warnings(DeprecationWarning):  # the child is killed if it ever deadlocks
                child = os.fork()
        except OSError:
            return job()
        if child == 0:
            try:
                gc.disable()  # a collection would copy the whole heap into this short-lived process
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(int(seconds) + 5)  # ends an orphan whose parent was killed
                silence = os.open(os.devnull, os.O_WRONLY)
                os.dup2(silence, 1)
                os.dup2(silence, 2)
                pickle.dump(job(), outgoing)
                outgoing.flush()
            finally:
                os._exit(0)
        outgoing.close()
        try:
            poll = select.poll()
            poll.register(incoming, select.POLLIN)
            if not poll.poll(seconds * 1000):
                return Solution(Status.OUT_OF_TIME, trouble="did not answer in time and was stopped")
            answer: Solution = pickle.load(incoming)
            return answer
        except (EOFError, pickle.UnpicklingError):
            return Solution(Status.FAILED, trouble="crashed")
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


class _MutedForOneThread:
    """Stands in for a stream. It drops what the thread that made it writes, and passes on what the others write."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.muted: int | None = threading.get_ident()

    def write(self, text: str) -> int:
        if threading.get_ident() == self.muted or self._stream is None:
            return len(text)
        return self._stream.write(text)

    def flush(self) -> None:
        if threading.get_ident() != self.muted and self._stream is not None:
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def printing_nothing() -> Iterator[None]:
    """Drops what a solver prints. Where it runs in the caller's process, the caller's other threads can still print."""
    with own_turn():
        before = sys.stdout
        sys.stdout = stand_in = _MutedForOneThread(before)
        try:
            yield
        finally:
            stand_in.muted = None  # another thread may have kept it, and put it back later
            if sys.stdout is stand_in:
                sys.stdout = before
