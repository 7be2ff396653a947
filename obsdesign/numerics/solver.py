"""The one place that talks to solvers.

A solve runs in a child process where the platform forks safely, so that a crash, a hang or stray
printing stays there. Nothing a solver returns is believed: it only proposes.
"""

from __future__ import annotations

import contextlib
import enum
import gc
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InputError
from ..kernel.arithmetic.turns import own_turn
from .linear import Matrix
from .quiet import ignoring_warnings
from .search import Search

DEFAULT_SOLVER = "CLARABEL"
_LONGEST_SOLVE = 60.0
_GRACE = 2.0


class Status(enum.Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


_STATUSES = {
    cp.OPTIMAL: Status.SOLVED,
    cp.OPTIMAL_INACCURATE: Status.SOLVED,
    cp.USER_LIMIT: Status.SOLVED,
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Status.INFEASIBLE,
}


@dataclass(frozen=True)
class Solution:
    status: Status
    objective: float = np.nan
    values: dict[int, Matrix] = field(default_factory=dict)
    trouble: str = ""

    def __bool__(self) -> bool:
        return self.status is Status.SOLVED

    def __getitem__(self, variable: cp.Variable) -> Matrix:
        return self.values.get(variable.id, np.zeros(variable.shape))


def solver_name(requested: str | None) -> str:
    name = (requested or DEFAULT_SOLVER).upper()
    if name not in ("SCS", DEFAULT_SOLVER):
        x = cp.Variable((2, 2), symmetric=True)
        try:
            cp.Problem(cp.Minimize(cp.trace(x)), [x >> 0]).get_problem_data(name)
        except (cp.SolverError, KeyError, ValueError):
            raise InputError(
                f"--solver {requested} is not installed or cannot solve semidefinite programs. Use clarabel or scs."
            ) from None
    return name


def proposer(search: Search, program: str) -> str:
    """How a gain file names the convex program that proposed it."""
    return f"convex program ({program}, {solver_name(search.solver)})"


def at_least(M: cp.Expression, margin: Any = 0.0) -> cp.Constraint:
    """M ⪰ margin·I. cvxpy would broadcast a bare scalar over the whole matrix."""
    return (M + M.T) / 2 >> margin * np.eye(M.shape[0])


def solve(objective: cp.Minimize | cp.Maximize, constraints: list[cp.Constraint], search: Search) -> Solution:
    name, seconds = solver_name(search.solver), min(search.remaining, _LONGEST_SOLVE)
    if seconds <= 0:
        return Solution(Status.FAILED)
    problem = cp.Problem(objective, constraints)
    isolate = _in_child if sys.platform == "linux" else lambda job, _: job()
    solution = isolate(lambda: _attempt(problem, name, seconds), seconds + _GRACE)
    if solution.trouble and (trouble := f"{name} {solution.trouble}") not in search.troubles:
        search.troubles.append(trouble)
    return solution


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
def _printing_nothing() -> Iterator[None]:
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


def _attempt(problem: cp.Problem, name: str, seconds: float) -> Solution:
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds, "max_threads": 1},
        "SCS": {"time_limit_secs": seconds, "eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    }
    try:
        with ignoring_warnings(), _printing_nothing():
            problem.solve(solver=name, warm_start=False, **options.get(name, {}))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a Rust panic is no Exception
        return Solution(Status.FAILED, trouble=f"failed ({type(error).__name__})")
    status = _STATUSES.get(problem.status, Status.FAILED)
    if status is not Status.SOLVED:
        return Solution(status)
    values = {variable.id: np.array(variable.value, dtype=float) for variable in problem.variables()}
    if not all(np.isfinite(value).all() for value in values.values()):
        return Solution(Status.FAILED, trouble="returned numbers that are not finite")
    return Solution(status, float(problem.value), values)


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
                return Solution(Status.FAILED, trouble="did not answer in time and was stopped")
            answer: Solution = pickle.load(incoming)
            return answer
        except (EOFError, pickle.UnpicklingError):
            return Solution(Status.FAILED, trouble="crashed")
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
