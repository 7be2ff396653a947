"""The bounds on the flows of the observer (43), against its Riccati equation integrated by SciPy."""

import functools

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

from obsdesign import Hybrid
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kernel.gap_maps.graph import Prover
from obsdesign.kinds.hybrid import KIND, decomposition
from obsdesign.kinds.hybrid.spec import Certificate

LOW, HIGH, RATE = 0.5, 1.0, 0.2
TIMES = np.linspace(0, HIGH, 201)


@functools.cache
def planted(seen, unseen, stray=1.0, coupling=0.0):
    """A spec whose P0 is `stray` times the steady state of Π, and exp(RATE·t) times its error flow at `TIMES`."""
    rng, n, forgetting = np.random.default_rng([seen, unseen]), seen + unseen, 6.0
    F, Hc = 0.6 * rng.standard_normal((n, n)), rng.uniform(0.5, 1.5, (1, n))
    F[:seen, seen:] *= coupling
    Hc[:, seen:] = 0.0
    half = F[:seen, :seen] + forgetting / 2 * np.eye(seen)
    P0 = scipy.linalg.solve_continuous_lyapunov(half.T, Hc[:, :seen].T @ Hc[:, :seen])
    P0, K = stray * (P0 + P0.T) / 2, rng.standard_normal((unseen, seen))
    D = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n)
    gains = {"D_o": D[:, :seen], "lambda": forgetting, "P0": P0} | ({"D_no": D[:, seen:], "K_no": K} if unseen else {})
    V = np.linalg.inv(D)
    plant = {"F": D @ F @ V, "J": 0.7 * rng.standard_normal((n, n)), "Hc": Hc @ V}
    F_o, F_no, F_n, H = F[:seen, :seen], F[seen:, :seen], F[seen:, seen:], Hc[:, :seen]

    def change(_, world):
        E, (Pi, S) = world[: n * n].reshape(n, n), np.vsplit(world[n * n :].reshape(n, seen), [seen])
        gain = np.vstack([np.eye(seen), S]) @ np.linalg.solve(Pi, H.T)
        moved = np.vstack([H.T @ H - half.T @ Pi - Pi @ half, F_no + F_n @ S - S @ F_o])
        return np.append((F - gain @ Hc + RATE * np.eye(n)) @ E, moved)

    start = np.append(np.eye(n), np.vstack([P0, K]))
    flows = solve_ivp(change, (0, HIGH), start, "DOP853", TIMES, rtol=1e-10, atol=1e-13).y[: n * n]
    spec = Hybrid(plant=plant, interval=(LOW, HIGH), method="decomposition", gains=gains)
    return spec, D @ flows.T.reshape(-1, n, n) @ V


def largest(stack):
    return np.linalg.norm(stack, 2, axis=(1, 2)).max()


def slacks(spec, flows, rigorous=False):
    """Bound over attained for the later flows, the first one and the times between, seen through oblong matrices."""
    n, rng = len(spec.plant.F), np.random.default_rng(0)
    before, after, jumped = rng.standard_normal((1, n)), rng.standard_normal((n, 2)), spec.plant.J @ flows

    def bounds(arithmetic):
        graph, metric = decomposition.graph(spec, spec.gains, arithmetic), arithmetic.metric(np.eye(n), "P")
        prover, sides = Prover(metric, RATE, arithmetic), (arithmetic.lift(before), arithmetic.lift(after))
        return [prover.bound(edges[0].step, *sides, metric) for edges in (graph.edges, graph.first, graph.between)]

    attained = [largest(before @ stack @ after) for stack in (jumped[TIMES >= LOW], jumped, flows)]
    return np.array(decide(bounds, rigorous=rigorous)[0]) / attained


@pytest.mark.parametrize(("seen", "unseen", "rigorous"), [(2, 0, False), (1, 2, False), (3, 2, False), (2, 1, True)])
def test_the_bounds_are_tight_where_pi_is_steady(seen, unseen, rigorous):
    found = slacks(*planted(seen, unseen), rigorous)
    assert found.min() > 1 - 1e-8 and found.max() < 1.01


@pytest.mark.parametrize(("stray", "coupling"), [(1.00005, 0.0), (0.97, 0.0), (1.03, 0.0), (3.0, 0.0), (1.0, 1e-3)])
def test_the_bounds_hold_where_pi_moves_or_the_decomposition_is_off(stray, coupling):
    found = slacks(*planted(2, 1, stray, coupling))
    assert found.min() > 1 - 1e-8 and np.isfinite(found).all()


@pytest.mark.parametrize("stray", [1.0, 1.00005, 0.97])
def test_a_norm_that_grows_by_a_hair_is_not_accepted(stray):
    spec, flows = planted(2, 1, stray)
    J = spec.plant.J / largest(spec.plant.J @ flows[TIMES >= LOW])

    def check(factor):
        forged = Hybrid.parse(spec.as_dict() | {"plant": spec.plant.as_dict() | {"J": factor * J}})
        return decide(functools.partial(KIND.check, forged, forged.gains, Certificate(P=np.eye(3)), RATE))[0]

    with pytest.raises(Unproven, match="not below 1"):
        check(1.000001)
    if stray == 1:
        assert check(0.999).overshoot >= largest(flows)
