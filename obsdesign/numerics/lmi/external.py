"""The backend for the solvers that cvxpy drives: Clarabel, SCS and any other that is installed.

This is the only module that imports cvxpy. It is loaded when a program first needs it.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from ..quiet import ignoring_warnings
from .expressions import Affine, Unknowns
from .isolation import isolated, printing_nothing
from .program import ACCURACY, Program, Solution, Status, at_least

_GRACE = 2.0  # seconds after its deadline at which a silent solver is stopped
_GIVEN_UP = 0.25  # of `short_by`, which is about where the built-in method stops
_STATUSES = {
    cp.OPTIMAL: Status.SOLVED,
    cp.OPTIMAL_INACCURATE: Status.SOLVED,
    cp.USER_LIMIT: Status.SOLVED,
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Status.INFEASIBLE,
    cp.UNBOUNDED: Status.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Status.UNBOUNDED,
}
_FINAL = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)  # any other may be what the time limit left


def can_solve(name: str) -> bool:
    """Whether this solver is installed and takes semidefinite programs."""
    X = cp.Variable((2, 2), symmetric=True)
    try:
        cp.Problem(cp.Minimize(cp.trace(X)), [X >> 0]).get_problem_data(name)
    except (cp.SolverError, KeyError, ValueError):
        return False
    return True


def solve(program: Program, name: str, deadline: float) -> Solution:
    """These solvers end on the boundary. So `short_by` takes a second solve, which moves inside from the optimum."""
    best = _optimum(program, name, deadline)
    if program.short_by is None or not best:
        return best
    optimum = best[program.goal].item()
    inner = _optimum(_widest(program, optimum - _GIVEN_UP * program.short_by * abs(optimum)), name, deadline)
    for found in (inner, best):
        if found.point is not None and program.least_eigenvalue(found.point) > 0:
            return found
    if inner.status is Status.OUT_OF_TIME or inner.trouble:
        return replace(inner, point=None)
    return Solution(Status.FAILED, trouble="found no point strictly inside the inequalities")


def _widest(program: Program, enough: float) -> Program:
    """The program for the widest margin in all inequalities, among the points at which the goal is `enough`."""
    unknowns = Unknowns(program.count)
    margin = unknowns.number()
    inequalities = [*(at_least(M, margin) for M in program.inequalities), program.goal - enough, 1 - margin]
    return replace(program, goal=margin, inequalities=inequalities, count=unknowns.count)


def _optimum(program: Program, name: str, deadline: float) -> Solution:
    if (seconds := deadline - time.monotonic()) <= 0:
        return Solution(Status.OUT_OF_TIME)
    return isolated(lambda: _attempt(program, name, deadline), seconds + _GRACE)


class _Translation:
    """The program in cvxpy's terms, with one vector for those unknowns that it mentions."""

    def __init__(self, program: Program) -> None:
        norm_bounds = [(own.M, Affine.of(own.bound)) for own in program.norm_bounds]
        self.used = np.zeros(program.count, dtype=bool)
        for M in (program.goal, *program.inequalities, *program.zeros, *(M for pair in norm_bounds for M in pair)):
            for first, stack in M.terms.items():
                self.used[first : first + len(stack)] |= stack.any(axis=(1, 2))
        self.y = cp.Variable(int(self.used.sum()))
        self._columns = np.cumsum(self.used) - 1

        constraints: list[Any] = [self._semidefinite(M) for M in program.inequalities if M.shape != (1, 1)]
        if numbers := [M for M in program.inequalities if M.shape == (1, 1)]:
            constraints.append(self._entries(numbers) >= 0)
        if program.zeros:
            constraints.append(self._entries(program.zeros) == 0)
        constraints += [cp.SOC(self._entries([bound])[0], self._entries([M])) for M, bound in norm_bounds]
        self.problem = cp.Problem(cp.Maximize(self._entries([program.goal])[0]), constraints)

    def _entries(self, matrices: Sequence[Affine]) -> cp.Expression:
        """The entries of all these matrices, row by row, as one vector."""
        rows = [np.zeros(0, dtype=int)]
        columns = [np.zeros(0, dtype=int)]
        values = [np.zeros(0)]
        height = 0
        for M in matrices:
            for first, stack in M.terms.items():
                flat = stack.reshape(len(stack), -1)
                unknown, entry = np.nonzero(flat)
                rows.append(height + entry)
                columns.append(self._columns[first + unknown])
                values.append(flat[unknown, entry])
            height += M.constant.size
        places = (np.concatenate(rows), np.concatenate(columns))
        coefficients = scipy.sparse.csc_array((np.concatenate(values), places), (height, self.y.size))
        return cp.Constant(coefficients) @ self.y + np.concatenate([M.constant.ravel() for M in matrices])

    def _semidefinite(self, M: Affine) -> cp.Constraint:
        return cp.PSD(cp.reshape(self._entries([(M + M.T) / 2]), M.shape, order="F"))


def _options(name: str, seconds: float) -> dict[str, Any]:
    if name == "CLARABEL":
        return {"time_limit": seconds, "max_threads": 1}
    if name == "SCS":
        return {"time_limit_secs": seconds, "eps_abs": ACCURACY, "eps_rel": ACCURACY, "max_iters": 20_000}
    return {}


def _attempt(program: Program, name: str, deadline: float) -> Solution:
    try:
        with ignoring_warnings(), printing_nothing():
            stated = _Translation(program)
            if (seconds := deadline - time.monotonic()) <= 0:
                return Solution(Status.OUT_OF_TIME)
            stated.problem.solve(solver=name, warm_start=False, **_options(name, seconds))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a Rust panic is no Exception
        status = Status.OUT_OF_TIME if time.monotonic() >= deadline else Status.FAILED
        return Solution(status, trouble=f"failed ({type(error).__name__})")
    status = _STATUSES.get(stated.problem.status, Status.FAILED)
    point = None
    if status is Status.SOLVED:
        point = np.zeros(program.count)
        point[stated.used] = stated.y.value
        if not np.isfinite(point).all():
            return Solution(Status.FAILED, trouble="returned numbers that are not finite")
    is_late = stated.problem.status not in _FINAL and time.monotonic() >= deadline
    return Solution(Status.OUT_OF_TIME if is_late else status, point)
