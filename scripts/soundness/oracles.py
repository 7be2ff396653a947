"""Each kind's error dynamics, written again from the update laws with SciPy, and a schedule search on them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb_mat, ctx
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm

Rng = np.random.Generator
Steps = list[tuple[Any, float]]  # matrices applied in turn, each with the time that it takes


@dataclass(frozen=True)
class Dynamics:
    """`cycle` draws an admissible periodic schedule. The state starts as (e, 0); its first `size` entries are e."""

    cycle: Callable[[Rng], Steps]
    size: int


def _gap(rng: Rng, low: float, high: float) -> float:
    return float(rng.choice([low or high / 100, high, rng.uniform(low, high), high - (high - low) * rng.random() ** 4]))


def _gaps(rng: Rng, timing: Any) -> list[float]:
    lost = getattr(timing, "max_dropouts", 0)
    return [
        sum(_gap(rng, *timing.interval) for _ in range(rng.integers(lost + 1) + 1)) for _ in range(rng.integers(1, 5))
    ]


def _flowing(generator: Any, duration: float) -> Steps:
    return [(expm(generator * duration / 2), duration / 2)] * 2


def _stepped(steps: Sequence[Any], gap: float) -> Any:
    return next((step.L for step in steps if gap <= step.up_to), steps[-1].L)


def sporadic(spec: Any, gains: Any) -> Dynamics:
    A, C = spec.plant.A, spec.plant.C

    def over(gap: float) -> Steps:
        L = _stepped(gains.by_gap, gap) if gains.L is None else gains.L
        return [*_flowing(A, gap), (np.eye(len(A)) - L @ C, 0.0)]

    return Dynamics(lambda rng: [step for gap in _gaps(rng, spec.timing) for step in over(gap)], len(A))


def _network(
    spec: Any, own: Callable[[str, str], Any], coupling: Callable[[str], Any], h: dict[str, float]
) -> tuple[Any, Any]:
    """The generator of (e, η), and the matrix that gives η from e."""
    A, names, n = spec.plant.A, list(spec.agents), len(spec.plant.A)
    K = np.zeros((len(names), n, len(names), n))
    for (i, receiver), (k, sender) in itertools.product(enumerate(names), repeat=2):
        if (gain := own(receiver, sender)) is not None:
            K[i, :, k] += gain @ spec.agents[sender].C
        K[i, :, i] += spec.adjacency[i, k] * coupling(receiver)
        K[i, :, k] -= spec.adjacency[i, k] * coupling(receiver)
    size, H = len(names) * n, block_diag(*(h.get(name, 0.0) * np.eye(n) for name in names))
    return np.block([[block_diag(*[A] * len(names)), -np.eye(size)], [0 * H, H]]), K.reshape(size, size)


def _reset(K: Any, rows: slice) -> tuple[Any, float]:
    jump = np.eye(2 * len(K))
    jump[len(K) :][rows] = np.hstack([K, 0 * K])[rows]
    return jump, 0.0


def sampled_network(spec: Any, gains: Any) -> Dynamics:
    G, K = _network(spec, lambda i, k: gains.L.get(i) if i == k else None, lambda i: gains.gamma * gains.M[i], {})
    return Dynamics(
        lambda rng: [step for gap in _gaps(rng, spec.timing) for step in (*_flowing(G, gap), _reset(K, slice(None)))],
        len(K),
    )


def intermittent_network(spec: Any, gains: Any) -> Dynamics:
    n, skew = len(spec.plant.A), spec.timing.clock_skew
    G, K = _network(spec, lambda i, k: gains.K.get(i, {}).get(k), lambda i: gains.gamma * np.eye(n), gains.h)
    low, high = spec.timing.interval[0] / (1 + skew), spec.timing.interval[1] / (1 - skew)

    def cycle(rng: Rng) -> Steps:
        """Every agent takes the same gaps, in its own order and phase."""
        gaps, events = [_gap(rng, low, high) for _ in range(rng.integers(1, 4))], []
        for i in range(len(spec.agents)):
            phase = rng.choice([0.0, rng.random()]) * min(gaps)
            events += [(time - phase, i) for time in np.cumsum(rng.permutation(gaps))]
        steps, now = [], 0.0
        for time, i in sorted(events):
            steps += [(expm(G * (time - now)), time - now), _reset(K, slice(i * n, (i + 1) * n))]
            now = time
        return [*steps, (expm(G * (sum(gaps) - now)), sum(gaps) - now)]

    return Dynamics(cycle, len(K))


def _decomposition_flows(spec: Any, gains: Any, lengths: Any) -> list[Any]:
    """The error's transition matrix over each length, by integrating the observer's Riccati equations with it."""
    F, n = spec.plant.F, len(spec.plant.F)
    D_o, D_no = (np.zeros((n, 0)) if D is None else D for D in (gains.D_o, gains.D_no))
    if not (o := D_o.shape[1]):
        return [expm(F * length) for length in lengths]
    D_o = D_o @ np.linalg.inv(root := np.linalg.cholesky(gains.P0).T)
    D = np.hstack([D_o, D_no])
    B, H = np.linalg.solve(D, F @ D), np.linalg.solve(np.linalg.cholesky(gains.Rc), spec.plant.Hc @ D)
    K = np.zeros((n - o, o)) if gains.K_no is None else gains.K_no @ np.linalg.inv(root)

    def change(_: float, z: Any) -> Any:
        E, (Pi, S) = z[: n * n].reshape(n, n), np.vsplit(z[n * n :].reshape(n, o), [o])
        gain = np.vstack([np.eye(o), S]) @ np.linalg.solve(Pi, H[:, :o].T)
        forgetting = -gains.forgetting * Pi - B[:o, :o].T @ Pi - Pi @ B[:o, :o] + H[:, :o].T @ H[:, :o]
        return np.concatenate([(B - gain @ H) @ E, forgetting, B[o:, :o] + B[o:, o:] @ S - S @ B[:o, :o]], axis=None)

    start = np.concatenate([np.eye(n), np.eye(o), K], axis=None)
    path = solve_ivp(change, (0, lengths[-1]), start, "LSODA", lengths, rtol=1e-10, atol=1e-14).y.T
    return [D @ z[: n * n].reshape(n, n) @ np.linalg.inv(D) for z in path]


def hybrid(spec: Any, gains: Any) -> Dynamics:
    plant, n = spec.plant, len(spec.plant.F)

    def corrected(M: Any, L: Any, H: Any) -> Any:
        return M if L is None else M - L @ H

    if gains.method != "decomposition":
        F, J = corrected(plant.F, gains.Lc, plant.Hc), corrected(plant.J, gains.Ld, plant.Hd)
        return Dynamics(
            lambda rng: [step for gap in _gaps(rng, spec.timing) for step in (*_flowing(F, gap), (J, 0.0))], n
        )
    lengths = np.unique(np.linspace(*spec.timing.interval, 12))
    jumps = [
        corrected(plant.J, gains.D_no @ _stepped(gains.L_d_no, v) if gains.L_d_no else None, plant.Hd) for v in lengths
    ]
    letters = [
        [(E, v), (J, 0.0)] for E, v, J in zip(_decomposition_flows(spec, gains, lengths), lengths, jumps, strict=True)
    ]
    return Dynamics(
        lambda rng: [step for k in rng.integers(len(letters), size=rng.integers(1, 5)) for step in letters[k]], n
    )


def switched(spec: Any, gains: Any) -> Dynamics:
    F, dwell = {name: mode.A - gains.L[name] @ mode.C for name, mode in spec.modes.items()}, spec.timing.min_dwell

    def cycle(rng: Rng) -> Steps:
        walk = [str(rng.choice(list(F)))]
        while len(set(walk)) == len(walk):
            walk.append(str(rng.choice([arc.to for arc in spec.transitions if arc.source == walk[-1]] or walk[-1:])))
        modes = walk[walk.index(walk[-1]) : -1]
        extra = rng.choice([1e-3, 0.3, 1, 5]) * rng.random(len(modes))
        stays = [dwell + x / np.abs(np.linalg.eigvals(F[q])).min() for q, x in zip(modes, extra, strict=True)]
        return [step for q, stay in zip(modes, stays, strict=True) for step in _flowing(F[q], stay)]

    return Dynamics(cycle, len(next(iter(F.values()))))


ORACLES = {
    "sporadic": sporadic,
    "sampled-network": sampled_network,
    "intermittent-network": intermittent_network,
    "hybrid": hybrid,
    "switched": switched,
}


def _exact_radius(steps: Steps) -> float:
    """With huge gains, the product and its eigenvalues lose every digit in floating point."""
    with ctx.workprec(400):
        total = functools.reduce(lambda before, M: M * before, (arb_mat(M.tolist()) for M, _ in steps))
        return max(abs(complex(value)) for value in total.eig(algorithm="approx"))


def _growth(steps: Steps, rate: float) -> float:
    """The logarithm of what a cycle multiplies the error by, beyond what the rate allows."""
    total = functools.reduce(lambda before, step: step[0] @ before, steps, np.eye(len(steps[0][0])))
    if not np.isfinite(total).all():
        return math.inf
    allowed = math.exp(-min(30.0, rate * sum(time for _, time in steps)))
    radius = np.abs(np.linalg.eigvals(total)).max()
    return math.log(max(radius if radius < allowed else _exact_radius(steps), 1e-300) / allowed)


def attack(spec: Any, gains: Any, rate: float, overshoot: float, rng: Rng) -> str | None:
    """How the claim fails on one of 40 random cycles, if it does."""
    dynamics = ORACLES[spec.kind](spec, gains)
    cycles = sorted((dynamics.cycle(rng) for _ in range(40)), key=lambda steps: -_growth(steps, rate))
    if (growth := _growth(cycles[0], rate)) > 1e-7:
        return f"a cycle exceeds the rate by a factor of {math.exp(min(growth, 700)):.9g}"
    for steps in (*cycles[:3], *cycles[10::10]):
        transition, now = np.eye(len(steps[0][0]), dynamics.size), 0.0
        for matrix, time in itertools.islice(itertools.cycle(steps), 40):
            transition, now = matrix @ transition, now + time
            if rate * now < 15 and np.linalg.norm(transition[: dynamics.size], 2) > overshoot * math.exp(
                -rate * now
            ) * (1 + 1e-6):
                return f"the error leaves the envelope at t = {now:.6g}"
    return None
