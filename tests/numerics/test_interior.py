import numpy as np
import pytest
import scipy.linalg

from obsdesign.numerics.interior import Unknowns, maximise
from obsdesign.numerics.search import Search


def test_the_least_eigenvalue_is_approached_from_inside():
    M, t = np.array([[2.0, 1], [1, 3]]), (unknowns := Unknowns()).symmetric()
    y = maximise(t, [M - t * np.eye(2)], unknowns, 1e-6, Search())
    assert 0 < np.linalg.eigvalsh(M)[0] - t.value(y).item() < 1e-5


@pytest.mark.parametrize("n", [3, 18])
def test_the_least_solution_of_a_lyapunov_inequality_solves_the_equation(n):
    A, unknowns = np.random.default_rng(n).standard_normal((n, n)) - n * np.eye(n), Unknowns()
    X, bound = unknowns.symmetric(n), unknowns.symmetric()
    trace = sum(row[None] @ X @ row[:, None] for row in np.eye(n))
    y = maximise(-bound, [-2 * A @ X - np.eye(n), bound - trace], unknowns, 1e-6, Search())
    np.testing.assert_allclose(X.value(y), scipy.linalg.solve_continuous_lyapunov(A, -np.eye(n)), atol=1e-5)


def test_an_infeasible_program_has_no_answer():
    t = (unknowns := Unknowns()).symmetric()
    assert maximise(t, [t - 2, 1 - t], unknowns, 1e-6, Search()) is None
