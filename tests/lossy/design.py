"""Proposers for `lossy`: one LMI for each number of steps between samples."""

import cvxpy as cp
import numpy as np

from obsdesign.kinds.base import Proposal

from . import Certificate, Gains


def certify(spec, gains, aim, search):
    """With no gains, L = inv(P) Y is free as well."""
    (A, C), rate = (spec.plant.A, spec.plant.C), aim.rate or 1e-3
    P = cp.Variable(A.shape, symmetric=True)
    Y = cp.Variable(C.T.shape) if gains is None else P @ gains.L
    step = np.exp(1.1 * rate * spec.plant.dt) * A
    moved = [(P - Y @ C) @ np.linalg.matrix_power(step, k) for k in spec.counts]
    lmis = [cp.bmat([[P, after.T], [after, P]]) >> np.eye(2 * len(A)) for after in moved]
    cp.Problem(cp.Minimize(cp.trace(P)), lmis).solve(solver="CLARABEL")
    if P.value is not None:
        found = gains or Gains(L=np.linalg.solve(P.value, Y.value))
        yield Proposal(found, Certificate(P=P.value), rate, "convex program")


def propose(spec, aim, search):
    return certify(spec, None, aim, search)
