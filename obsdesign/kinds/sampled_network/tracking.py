"""Feedback for the followers (Theorem 2): the regulator equations, and a gain that settles each one."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Matrix, abscissa, symmetric
from ...numerics.scaling import row_sizes
from ...numerics.search import GiveUp
from .spec import Feedback, Follower, FollowerCertificate, SampledNetwork


def regulator_solution(S: Matrix, follower: Follower) -> tuple[Matrix, Matrix] | None:
    """X and U with X S = A X + B U and F X + D U = Y."""
    (F, D, Y), n, own = follower.error_matrices(len(S)), len(S), len(follower.A)
    system = np.block([[follower.A, follower.B], [F, D]])
    pick = np.zeros(system.shape)
    pick[:own, :own] = np.eye(own)
    operator = np.kron(system, np.eye(n)) - np.kron(pick, S.T)
    wanted, rows = np.vstack([np.zeros((own, n)), Y]).ravel(), row_sizes(operator)
    operator, wanted = operator / rows[:, None], wanted / rows
    columns = row_sizes(operator.T)
    solution = np.linalg.lstsq(operator / columns, wanted, rcond=1e-12)[0]
    if np.linalg.norm(operator / columns @ solution - wanted) > 1e-9 * np.linalg.norm(wanted):
        return None
    solution[np.abs(solution) < 1e-14 * np.abs(solution).max()] = 0.0
    X, U = np.vsplit((solution / columns).reshape(-1, n), [own])
    return X, U


def follower_design(
    spec: SampledNetwork, name: str, given: Feedback | None, rate: float
) -> tuple[Feedback, FollowerCertificate]:
    """Completes the given feedback, or designs one that settles well ahead of the estimates' `rate`."""
    follower, speed = spec.followers[name], 1 / spec.timing.longest
    if (solution := regulator_solution(spec.plant.A, follower)) is None:
        raise GiveUp(
            f"the regulator equations of agent `{name}` have no solution, so its follower cannot track the plant. "
            "Give it another input, or track fewer outputs"
        )
    designs = (
        riccati_gain(follower.A.T, follower.B.T, shift, speed) for shift in (3 * rate, 1.5 * rate, rate / 3, 0.0)
    )
    K = given.K_xi if given else next((-design[0].T for design in designs if design), None)
    if K is None or (fastest := -abscissa(follower.A + follower.B @ K)) <= 0:
        raise GiveUp(
            f"the follower of agent `{name}` is not stabilised by {'its K_xi' if given else 'any feedback found'}"
        )
    X, U = solution
    feedback = Feedback(**({"K_xi": K, "K_x": U - K @ X, "X": X, "U": U} | (given.as_dict() if given else {})))
    settling = min(0.9 * fastest, max(3 * rate, fastest / 2))
    closed, (scale, _) = scipy.linalg.matrix_balance(follower.A + follower.B @ K, permute=False, separate=True)
    P = scipy.linalg.solve_continuous_lyapunov(
        (closed + settling * np.eye(len(closed))).T, -fastest * np.eye(len(closed))
    )
    return feedback, FollowerCertificate(P=symmetric(P / np.outer(scale, scale)), decay_rate=settling)
