"""obsdesign and what people do today, each returning its time and its gain; one judge for all."""

from __future__ import annotations

import functools
import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg

import obsdesign
from obsdesign.api.loading import quiet_numerics
from obsdesign.judge.judge import Judge, checked, witness
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kinds import kind_named
from obsdesign.kinds.base import proposers
from obsdesign.kinds.witnesses import refute
from obsdesign.numerics.exponential import accumulated_noise
from obsdesign.numerics.search import Aim, Search

Row = dict[str, Any]


def ours(spec: Any, limit: float) -> Row:
    start = time.perf_counter()
    result = obsdesign.design(spec, time_limit=limit)
    row = {"seconds": time.perf_counter() - start, "verdict": str(result.verdict), "reason": result.reason}
    if result.guarantee is not None:
        row |= {"overshoot": result.guarantee.overshoot, "by": result.provenance["proposed_by"]}
        row |= {"L": result.gains.L} if spec.kind == "sporadic" else {}
    return row


def grid_lmi(solver: str, spec: Any, limit: float) -> Row:
    """The LMI on 20 gaps, as it is usually typed: bare feasibility, P ⪰ I, the solver's defaults."""
    start, A, C, n = time.perf_counter(), spec.plant.A, spec.plant.C, len(spec.plant.A)
    P, Y = cp.Variable((n, n), symmetric=True), cp.Variable(C.T.shape)
    constraints = [P >> np.eye(n)]
    for gap in np.linspace(*spec.timing.interval, 20):
        X = np.exp(spec.required_rate * gap) * (P - Y @ C) @ scipy.linalg.expm(A * gap)
        constraints.append(cp.bmat([[P, X.T], [X, P]]) >> 1e-6 * np.eye(2 * n))
    problem = cp.Problem(cp.Minimize(0), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver=solver, **{"time_limit_secs" if solver == "SCS" else "time_limit": limit})
    row = {"seconds": time.perf_counter() - start, "verdict": problem.status}
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        row |= {"L": np.linalg.solve(P.value, Y.value), "P": (P.value + P.value.T) / 2}
    return row


def kalman(spec: Any, limit: float) -> Row:
    """The steady-state Kalman gain for the middle gap and unit noises, with A shifted by the rate."""
    start, C, gap = time.perf_counter(), spec.plant.C, np.mean(spec.timing.interval)
    A = spec.plant.A + spec.required_rate * np.eye(len(C.T))
    Q, R = accumulated_noise(A, np.eye(len(A)), gap), np.eye(len(C))
    prior = scipy.linalg.solve_discrete_are(scipy.linalg.expm(A * gap).T, C.T, Q, R)
    return {"L": np.linalg.solve(C @ prior @ C.T + R, C @ prior).T, "seconds": time.perf_counter() - start}


BASELINES = {
    "grid LMI, SCS": functools.partial(grid_lmi, "SCS"),
    "grid LMI, Clarabel": functools.partial(grid_lmi, "CLARABEL"),
    "Kalman gain": kalman,
}


@quiet_numerics()
def judge(spec: Any, row: Row, limit: float) -> Row:
    """A baseline's gain is proven by its own P or by one that `verify` finds, or else perhaps refuted."""
    kind, rate = kind_named("sporadic"), spec.required_rate
    gains, aim, search = spec.replace(gains={"L": row["L"]}).gains, Aim(rate), Search.start(None, limit)
    try:
        if "P" in row:
            return {
                "verdict": "proven",
                "overshoot": checked(kind, spec, gains, kind.types.certificate(P=row["P"]), rate, search).overshoot,
            }
    except Unproven:
        pass
    if witness(lambda: refute(kind, spec, gains, rate, search)):
        return {"verdict": "refuted"}
    result = Judge(kind, spec, search).first_valid(lambda: proposers(kind).certify(spec, gains, aim, search), aim)
    return {"verdict": "proven", "overshoot": result.guarantee.overshoot} if result else {"verdict": "undecided"}


def peak_error(spec: Any, L: Any) -> float:
    """The largest |e(t)| / |e(0)| over all initial errors, on three seeded random schedules of 30 gaps."""
    rng, A, peak = np.random.default_rng(0), spec.plant.A, 1.0
    halves = [scipy.linalg.expm(A * gap / 2) for gap in np.linspace(*spec.timing.interval, 9)]
    for _ in range(3):
        transition = np.eye(len(A))
        for k in rng.integers(len(halves), size=30):
            for step in (halves[k], halves[k], np.eye(len(A)) - L @ spec.plant.C):
                transition = step @ transition
                peak = max(peak, float(np.linalg.norm(transition, 2)))
    return peak
