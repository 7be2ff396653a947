"""Feedback for the followers (Theorem 2): the regulator equations, and a gain that settles each one."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Matrix, abscissa, least_squares, spectral_radius
from ...numerics.scaling import row_sizes
from ...numerics.search import GiveUp
from ...synthesis.seeds import lyapunov_matrix
from .spec import Feedback, Follower, FollowerCertificate, SampledNetwork


def regulator_solution(S: Matrix, follower: Follower) -> tuple[Matrix, Matrix] | None:
    """X and U with X S = A X + B U and F X + D U = Y."""
    (F, D, Y), n, own = follower.error_matrices(len(S)), len(S), len(follower.A)
    system = np.block([[follower.A, follower.B], [F, D]])
    pick = np.zeros(system.shape)
    pick[:own, :own] = np.eye(own)
    solution = _solved(np.kron(system, np.eye(n)) - np.kron(pick, S.T), np.vstack([np.zeros((own, n)), Y]), 1e-9)
    return None if solution is None else (solution[:own], solution[own:])


def _steady_state(S: Matrix, follower: Follower, K: Matrix, K_x: Matrix) -> Matrix | None:
    """X with X S = (A + B K) X + B K_x and no tracking error."""
    (F, D, Y), n = follower.error_matrices(len(S)), len(S)
    motion = np.kron(follower.A + follower.B @ K, np.eye(n)) - np.kron(np.eye(len(follower.A)), S.T)
    operator = np.vstack([motion, np.kron(F + D @ K, np.eye(n))])
    return _solved(operator, np.vstack([-follower.B @ K_x, Y - D @ K_x]), 1e-6)


def _solved(operator: Matrix, right: Matrix, tolerance: float) -> Matrix | None:
    """A matrix whose rows, laid end to end, `operator` takes to those of `right`."""
    rows = row_sizes(operator)
    operator, wanted = operator / rows[:, None], right.ravel() / rows
    columns = row_sizes(operator.T)
    solution = least_squares(operator / columns, wanted, rcond=1e-12)
    if np.linalg.norm(operator / columns @ solution - wanted) > tolerance * np.linalg.norm(wanted):
        return None
    solution[np.abs(solution) < 1e-14 * np.abs(solution).max()] = 0.0
    return (solution / columns).reshape(-1, right.shape[1])


def follower_design(
    spec: SampledNetwork, name: str, given: Feedback | None, rate: float, required: float
) -> tuple[Feedback, FollowerCertificate]:
    """Completes the given feedback, or designs one that settles ahead of `rate`, at least of the `required` one."""
    follower, S = spec.followers[name], spec.plant.A
    if (solution := regulator_solution(S, follower)) is None:
        raise GiveUp(
            f"the regulator equations of agent `{name}` have no solution, so its follower cannot track the plant. "
            "Give it another input, or track fewer outputs"
        )
    speed = min(max(rate, spectral_radius(S)) or math.inf, 1 / spec.timing.longest)
    shifts = (3 * rate, 1.5 * rate, rate / 3, 1.2 * required, 1.02 * required, 0.0)
    designs = (riccati_gain(follower.A.T, follower.B.T, shift, speed) for shift in sorted(shifts, reverse=True))
    K = given.K_xi if given else next((-design[0].T for design in designs if design), None)
    if K is None or (fastest := -abscissa(follower.A + follower.B @ K)) <= required:
        short = f"does not settle faster than {required:g}" if required else "is not stabilised"
        raise GiveUp(f"the follower of agent `{name}` {short} with {'its K_xi' if given else 'any feedback found'}")
    X, U = solution
    if given is not None and given.K_x is not None:  # the equations may have many solutions: take the one in K_x
        if (steady := _steady_state(S, follower, K, given.K_x)) is None:
            raise GiveUp(f"the K_x of agent `{name}` leaves a tracking error. Leave it out to have it computed")
        X, U = steady, given.K_x + K @ steady
    elif given is not None and given.X is not None and given.U is not None:
        X, U = given.X, given.U
    feedback = Feedback(**({"K_xi": K, "K_x": U - K @ X, "X": X, "U": U} | (given.as_dict() if given else {})))
    settling = min(required + 0.9 * (fastest - required), max(3 * rate, fastest / 2))
    P = lyapunov_matrix(follower.A + follower.B @ K, settling, fastest)
    return feedback, FollowerCertificate(P=P, decay_rate=settling)
