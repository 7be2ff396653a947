"""Hands a program to a solver. The choice of solver and the time limit are made here, for every program."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..search import Search
from . import builtin
from .expressions import Affine, Unknowns
from .program import ACCURACY, Constraint, Equal, NormBound, Program, Solution, Status

BUILT_IN = "BUILTIN"
DEFAULT_SOLVER = "CLARABEL"
_FIRST_ORDER = "SCS"
_LONGEST_SOLVE = 60.0  # seconds, so that one program cannot use up a whole search
_LONGEST_WAIT = 86400.0  # seconds, for a search without a deadline


def solver_name(requested: str | None) -> str:
    """The name in capitals. Raises `InputError` unless that solver is there and solves semidefinite programs."""
    name = (requested or DEFAULT_SOLVER).upper()
    if name in (BUILT_IN, DEFAULT_SOLVER, _FIRST_ORDER):
        return name
    from . import external

    if not external.can_solve(name):
        raise InputError(
            f"--solver {requested} is not installed or cannot solve semidefinite programs. "
            "Use clarabel or scs, or builtin."
        )
    return name


def proposer(search: Search, program: str) -> str:
    """How a gain file names the convex program that proposed it, if that was solved to its optimum."""
    return f"convex program ({program}, {solver_name(search.solver)})"


def maximise(
    goal: Affine,
    constraints: Iterable[Constraint],
    unknowns: Unknowns,
    search: Search,
    *,
    short_by: float | None = None,
) -> Solution:
    """The unknowns at which the number `goal` is greatest, under the constraints.

    At an optimum some LMIs are singular, so a certificate that is made from one needs margins of its own.
    With `short_by`, the goal may instead fall short by this share of its optimum, and every LMI holds strictly.

    The solver is the one that the search names. If it names none, a program with `short_by` goes to the built-in
    method, whose steps stay inside by nature, and any other goes to Clarabel.
    SCS is not accurate enough to end inside, so it too leaves a program with `short_by` to the built-in method.
    """
    name = solver_name(search.solver)
    if short_by is not None and (search.solver is None or name == _FIRST_ORDER):
        name = BUILT_IN
    program = _sorted(goal, list(constraints), unknowns, short_by)
    solution = Solution(Status.INFEASIBLE) if program is None else _solved(program, name, search)
    if solution.trouble and (trouble := f"{name} {solution.trouble}") not in search.troubles:
        search.troubles.append(trouble)
    if solution.status is Status.OUT_OF_TIME:
        _ = search.expired  # asking records that the time limit cut the search short
    return replace(solution, objective=solution[goal].item()) if solution else solution


def minimise(
    cost: Affine,
    constraints: Iterable[Constraint],
    unknowns: Unknowns,
    search: Search,
    *,
    short_by: float | None = None,
) -> Solution:
    """As `maximise`, for the least `cost`."""
    solution = maximise(-cost, constraints, unknowns, search, short_by=short_by)
    return replace(solution, objective=-solution.objective)


def _sorted(goal: Affine, constraints: list[Constraint], unknowns: Unknowns, short_by: float | None) -> Program | None:
    """Sorts the constraints by type. An LMI without unknowns is decided here: if it fails, there is no program."""
    program = Program(goal, [], [], [], unknowns.count, short_by)
    known: list[Affine] = []
    for constraint in constraints:
        if isinstance(constraint, Equal):
            program.zeros.append(constraint.left - constraint.right)
            continue
        if isinstance(constraint, NormBound) and constraint.M.terms:
            program.norm_bounds.append(constraint)
            continue
        if isinstance(constraint, NormBound):
            constraint = Affine.of(constraint.bound - float(np.linalg.norm(constraint.M.constant)))
        (program.inequalities if constraint.terms else known).append(constraint)
    return None if replace(program, inequalities=known).least_eigenvalue(np.zeros(0)) < -ACCURACY else program


def _solved(program: Program, name: str, search: Search) -> Solution:
    if search.remaining <= 0:
        return Solution(Status.OUT_OF_TIME)
    if name == BUILT_IN:
        return builtin.solve(program, _deadline(program, search))
    from . import external  # cvxpy takes a second or two to load

    return external.solve(program, name, _deadline(program, search))


def _deadline(program: Program, search: Search) -> float:
    """A program with `short_by` may have thousands of unknowns and no substitute, so it gets all the time there is."""
    longest = _LONGEST_SOLVE if program.short_by is None else _LONGEST_WAIT
    return min(search.deadline, time.monotonic() + longest)
