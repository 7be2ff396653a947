"""The LMI layer. The built-in solver is tested against closed forms, planted optima and Clarabel."""

import time

import numpy as np
import pytest
import scipy.linalg
from support import ROOT, config

import obsdesign
from obsdesign.numerics.lmi import (
    Equal,
    NormBound,
    Status,
    Unknowns,
    at_least,
    block_diagonal,
    block_matrix,
    builtin,
    external,
    maximise,
    minimise,
    solving,
    spectral_bound,
    trace,
)
from obsdesign.numerics.search import Search

SOLVERS = ["builtin", "clarabel"]
each_solver = pytest.mark.parametrize("solver", SOLVERS)


def random_symmetric(rng, size):
    M = rng.standard_normal((size, size))
    return M + M.T


def combination(y, matrices):
    return sum(number * M for number, M in zip(y, matrices, strict=True))


def test_expressions_have_the_values_of_the_same_operations_on_arrays():
    rng = np.random.default_rng(0)
    unknowns = Unknowns()
    sought = [unknowns.symmetric(3), unknowns.matrix(3, 2), unknowns.number(), unknowns.diagonal(2)]
    y = rng.standard_normal(unknowns.count)
    A = rng.standard_normal((3, 3))

    def stated(P, Y, t, D, blocks, diagonal):
        return blocks([[A.T @ P - t * A, Y / 2], [Y.T, np.eye(2) - D]]) + diagonal(D, np.zeros((0, 0)), P @ A)

    M = stated(*sought, block_matrix, block_diagonal)
    expected = stated(*(X.value(y) for X in sought), np.block, scipy.linalg.block_diag)
    np.testing.assert_allclose(M.value(y), expected)
    assert trace(M).value(y).item() == pytest.approx(np.trace(expected))


def test_a_number_is_not_added_to_every_entry_of_a_matrix():
    unknowns = Unknowns()
    for number in (1.0, unknowns.number()):
        with pytest.raises(AssertionError):
            unknowns.symmetric(2) - number


@pytest.mark.parametrize("solver", [None, *SOLVERS, "scs"])
def test_short_of_the_optimum_every_inequality_is_strict(solver):
    M = np.array([[2.0, 1], [1, 3]])
    unknowns = Unknowns()
    t = unknowns.number()
    solution = maximise(t, [M - t * np.eye(2)], unknowns, Search(solver), short_by=1e-3)
    assert 1e-7 < 1 - solution.objective / np.linalg.eigvalsh(M)[0] < 1e-3


@each_solver
@pytest.mark.parametrize("n", [3, 18])
def test_the_least_solution_of_a_lyapunov_inequality_solves_the_equation(solver, n):
    A = np.random.default_rng(n).standard_normal((n, n)) - n * np.eye(n)
    unknowns = Unknowns()
    X = unknowns.symmetric(n)
    solution = minimise(trace(X), [at_least(-2 * A @ X, 1.0)], unknowns, Search(solver))
    np.testing.assert_allclose(solution[X], scipy.linalg.solve_continuous_lyapunov(A, -np.eye(n)), atol=1e-5)


@each_solver
@pytest.mark.parametrize("shape", [(4, 2), (2, 4), (1, 1)])
@pytest.mark.parametrize(("bounded", "order"), [(NormBound, "fro"), (spectral_bound, 2)])
def test_a_bound_on_a_norm_is_tight(solver, shape, bounded, order):
    given = np.random.default_rng(0).standard_normal(shape)
    unknowns = Unknowns()
    M = unknowns.matrix(*shape)
    size = unknowns.number()
    solution = minimise(size, [bounded(M, size), Equal(M, given)], unknowns, Search(solver))
    assert solution.objective == pytest.approx(np.linalg.norm(given, order), rel=1e-6)


@each_solver
def test_empty_and_unmentioned_unknowns_are_zero(solver):
    unknowns = Unknowns()
    spare = unknowns.symmetric(2)
    empty = unknowns.matrix(3, 0)
    t = unknowns.number()
    solution = minimise(t, [NormBound(empty, t - 2)], unknowns, Search(solver))
    assert solution.objective == pytest.approx(2)
    assert not solution[spare].any()
    assert solution[empty].shape == (3, 0)


def planted_optimum(rng, unknowns):
    """A point and multipliers that are complementary to its slacks. The goal is the one for which they are optimal."""
    y = [unknowns.number() for _ in range(6)]
    best = rng.standard_normal(len(y))
    b = np.zeros(len(y))
    constraints = []
    for size in (3, 4, 5):
        Q = np.linalg.qr(rng.standard_normal((size, size)))[0]
        active, inactive = np.hsplit(Q * rng.uniform(0.5, 2, size), [2])
        F = [random_symmetric(rng, size) for _ in y]
        constraints.append(inactive @ inactive.T + combination(y, F) - combination(best, F))
        b -= [np.vdot(M, active @ active.T) for M in F]
    return combination(y, b), constraints, b @ best


def random_program(rng, unknowns):
    """It has every type of constraint, and the origin is strictly inside."""
    y = [unknowns.number() for _ in range(5)]
    Y = unknowns.matrix(3, 2)
    constraints = [np.eye(size) + combination(y, [random_symmetric(rng, size) for _ in y]) for size in (1, 3, 3, 6)]
    constraints.append(NormBound(Y, 1 + y[0]))
    constraints.append(Equal(combination(y, rng.standard_normal(len(y))), trace(Y @ rng.standard_normal((2, 3)))))
    return combination(y, rng.standard_normal(len(y))) + trace(Y @ rng.standard_normal((2, 3))), constraints


def planted_infeasible(rng, unknowns):
    """Some X ≻ 0 is orthogonal to every coefficient, and has a negative product with the constant."""
    y = [unknowns.number() for _ in range(4)]
    root = rng.standard_normal((5, 5))
    X = root @ root.T / np.linalg.norm(root @ root.T)
    C, *F = (M - np.vdot(M, X) * X for M in (random_symmetric(rng, 5) for _ in range(len(y) + 1)))
    return combination(y, rng.standard_normal(len(y))), [C - 0.1 * X + combination(y, F)]


def planted_unbounded(rng, unknowns):
    """Raising the first unknown raises the goal, and only adds to the slack."""
    y = [unknowns.number() for _ in range(4)]
    root = rng.standard_normal((5, 5))
    F = [root @ root.T + 0.1 * np.eye(5), *(random_symmetric(rng, 5) for _ in y[1:])]
    return combination(y, [1, *rng.standard_normal(3)]), [random_symmetric(rng, 5) + combination(y, F)]


def by_both(make, seed):
    unknowns = Unknowns()
    goal, constraints, *known = make(np.random.default_rng(seed), unknowns)
    return [*(maximise(goal, constraints, unknowns, Search(solver)) for solver in SOLVERS), *known]


@pytest.mark.parametrize("seed", range(10))
def test_both_solvers_find_a_planted_optimum(seed):
    *solutions, optimum = by_both(planted_optimum, seed)
    assert [solution.status for solution in solutions] == [Status.SOLVED] * 2
    assert [solution.objective for solution in solutions] == pytest.approx([optimum] * 2, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_both_solvers_agree_on_a_random_program(seed):
    ours, theirs = by_both(random_program, seed)
    assert ours.status is theirs.status is Status.SOLVED
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("make", "status"), [(planted_infeasible, Status.INFEASIBLE), (planted_unbounded, Status.UNBOUNDED)]
)
def test_both_solvers_say_why_there_is_no_optimum(make, status, seed):
    assert [(solution.status, bool(solution)) for solution in by_both(make, seed)] == [(status, False)] * 2


@each_solver
@pytest.mark.parametrize(
    ("constraints", "status"),
    [
        (lambda t, u: [t - 2, 1 - t], Status.INFEASIBLE),
        (lambda t, u: [Equal(t, 1), Equal(t, 2)], Status.INFEASIBLE),
        (lambda t, u: [Equal(t + u, 1), t - 1, u - 1], Status.INFEASIBLE),
        (lambda t, u: [1 - t, (0 * u - 1).pruned()], Status.INFEASIBLE),
        (lambda t, u: [t], Status.UNBOUNDED),
        (lambda t, u: [u], Status.UNBOUNDED),
        (lambda t, u: [], Status.UNBOUNDED),
        (lambda t, u: [Equal(t, 1)], Status.SOLVED),
        (lambda t, u: [t - 1, 1 - t], Status.SOLVED),
    ],
)
def test_degenerate_programs(solver, constraints, status):
    unknowns = Unknowns()
    t = unknowns.number()
    assert maximise(t, constraints(t, unknowns.number()), unknowns, Search(solver)).status is status


def slow_program():
    rng = np.random.default_rng(0)
    unknowns = Unknowns()
    X = unknowns.symmetric(30)
    plants = [rng.standard_normal((30, 30)) - 10 * np.eye(30) for _ in range(3)]
    return trace(X), [at_least(-A @ X, 1.0) for A in plants], unknowns


@each_solver
@pytest.mark.parametrize("seconds", [-1.0, 0.05])
def test_the_deadline_of_the_search_ends_a_solve(solver, seconds):
    program = slow_program()
    search = Search(solver, deadline=time.monotonic() + seconds)
    assert minimise(*program, search).status is Status.OUT_OF_TIME
    assert search.cut_short


@each_solver
def test_one_solve_has_a_limit_of_its_own(solver, monkeypatch):
    monkeypatch.setattr(solving, "_LONGEST_SOLVE", 0.05)
    assert minimise(*slow_program(), Search(solver)).status is Status.OUT_OF_TIME


@pytest.fixture
def backends(monkeypatch):
    """Records each solve's backend, and whether its program asked to stop short of the optimum."""
    seen = set()
    for name, module in {"builtin": builtin, "external": external}.items():

        def recorded(program, *arguments, name=name, solve=module.solve):
            seen.add((name, program.short_by is not None))
            return solve(program, *arguments)

        monkeypatch.setattr(module, "solve", recorded)
    return seen


@pytest.mark.parametrize(
    ("solver", "expected"),
    [
        (None, {("external", False), ("builtin", True)}),
        ("clarabel", {("external", False), ("external", True)}),
        ("builtin", {("builtin", False), ("builtin", True)}),
    ],
)
def test_a_named_solver_gets_every_program(backends, solver, expected):
    result = obsdesign.design(config("oscillator"), solver=solver)
    assert result.verdict == "proven"
    assert (solver or "clarabel").upper() in result.provenance["proposed_by"]
    assert backends == expected


def test_the_flag_reaches_the_programs_for_standard_deviations(cli, backends):
    assert cli("design", ROOT / "configs" / "altitude.yaml", "--solver", "clarabel").exit_code == 0
    assert ("external", True) in backends
    assert {name for name, _ in backends} == {"external"}


def test_only_one_module_imports_cvxpy():
    sources = {path: path.read_text(encoding="utf-8") for path in (ROOT / "obsdesign").rglob("*.py")}
    importing = [path.name for path, text in sources.items() if "import cvxpy" in text or "from cvxpy" in text]
    assert importing == ["external.py"]
