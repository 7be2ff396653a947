"""The interval prover, the covariance bound, the counterexample search and the bracket, on their own."""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import companion, expm

from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.doubles import Doubles
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kernel.clocks import Clock
from obsdesign.kernel.gap_maps.graph import Edge, Graph, Prover
from obsdesign.kernel.gap_maps.interval import peak
from obsdesign.kernel.gap_maps.steps import ClosedForm, GapMap
from obsdesign.kernel.storages.mean_square import mean_square_error
from obsdesign.kernel.system import ErrorSystem, Jump, Linear, Mode, WhiteNoise
from obsdesign.model.spec import Axis
from obsdesign.numerics.floats import float_map
from obsdesign.numerics.search import Search
from obsdesign.search import cycles
from obsdesign.search.bracket import bracket
from obsdesign.search.objectives import Decay
from obsdesign.search.refutation import surely_slow_mode
from obsdesign.search.timings import Paths
from obsdesign.search.worst import confirmed, findings

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
SEEDS = st.integers(0, 10**6)


CHECKED = Doubles()


def enclosed(step, arithmetic=CHECKED):
    """A step of plain numbers, in this arithmetic."""
    if isinstance(step, ClosedForm):
        return dataclasses.replace(step, main=enclosed(step.main, arithmetic))
    sides = {key: arithmetic.lift(getattr(step, key)) for key in ("left", "generator", "right")}
    return dataclasses.replace(step, **sides)


def prove(steps, P, rate, arithmetic):
    graph = Graph.loops(enclosed(step, arithmetic) for step in steps)
    Prover(arithmetic.metric(P, "P"), rate, arithmetic).prove(graph)


def proves(step, rate=0.0, P=None, allowance=0.0):
    P = np.eye(len(step.left)) if P is None else P
    step = ClosedForm(step, step, lambda *_: allowance, step.low, step.high) if allowance else step
    try:
        decide(lambda arithmetic: prove([step], P, rate, arithmetic))
    except Unproven:
        return False
    return True


def breaking(graph, rate):
    return confirmed(findings([Paths(graph, 1.0)], Decay(goal=rate), Search()))


def breaking_cycle(steps, rate):
    return breaking(lambda own: Graph.loops(enclosed(step, own) for step in steps), rate)


def scanned(gap_map, points=400):
    gaps = np.linspace(gap_map.low, gap_map.high, points)[:, None, None]
    return np.linalg.norm(gap_map.left @ expm(gap_map.generator * gaps) @ gap_map.right, 2, axis=(1, 2)).max()


def scalar(a, k, low, high):
    return float_map(np.array([[float(a)]]), low, high, np.array([[float(k)]]))


def test_the_rate_of_a_scalar_map_is_sharp():
    best = -math.log(0.2) - 1
    assert proves(scalar(1, 0.2, 0.2, 1), best - 1e-9)
    assert not proves(scalar(1, 0.2, 0.2, 1), best + 1e-9)


def test_a_factor_of_exactly_one_is_not_a_contraction():
    assert not proves(float_map(ROTATION, 0.2, 1.0))
    assert not proves(scalar(0, 1, 1, 1))


@pytest.mark.parametrize("turns", [1, 64, 1024])
def test_a_spike_that_every_coarse_cell_end_misses_is_found(turns):
    def wave(height):  # height·sin(2π·turns·v), which is zero at the multiples of 1/(2·turns)
        return GapMap(np.array([[height, 0.0]]), 2 * math.pi * turns * ROTATION, np.array([[0.0], [1.0]]), 1.0, 2.0)

    assert not proves(wave(1 + 1e-7))
    assert proves(wave(0.99))


@pytest.mark.parametrize("speed", [1.0, 1e3, 1e7])
def test_a_narrow_transient_of_a_defective_plant_is_found(speed):
    def hump(height):  # height·e·speed·v·exp(−speed·v), which peaks at v = 1/speed
        G = speed * np.array([[-1.0, 1.0], [0.0, -1.0]])
        return GapMap(np.array([[height * math.e, 0.0]]), G, np.array([[0.0], [1.0]]), 0.0, 50.0)

    assert not proves(hump(1.0001))
    assert proves(hump(0.999))
    assert 1 <= peak(hump(1.0), CHECKED) <= 1.005


def test_the_failure_names_a_gap_that_fails():
    gap_map = GapMap(np.array([[1.01, 0.0]]), ROTATION, np.array([[0.0], [1.0]]), 0.1, 2.5)
    with pytest.raises(Unproven) as failure:
        prove([gap_map.on(0.1, 0.2), gap_map], np.eye(1), 0.0, CHECKED)
    assert 1.01 * math.sin(failure.value.gap) >= 1


@given(SEEDS)
def test_the_prover_agrees_with_a_dense_scan(seed):
    rng = np.random.default_rng(seed)
    A, K = rng.standard_normal((2, 3, 3)) * [[[3]], [[1]]]
    size = scanned(float_map(A, 0.1, 1.0, K))
    assert size <= peak(enclosed(float_map(A, 0.1, 1.0, K)), CHECKED) <= 1.006 * size
    assert not proves(float_map(A, 0.1, 1.0, K / size * 1.000001))
    assert proves(float_map(A, 0.1, 1.0, K / size * 0.99))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_units_do_not_matter(unit):
    T = np.diag([1.0, unit])
    gap_map = float_map(T @ (ROTATION - 0.1 * np.eye(2)) @ np.linalg.inv(T), 0.2, 5.0)
    assert proves(gap_map, 0.0999, np.diag([1, unit**-2]))
    assert not proves(gap_map, 0.1001, np.diag([1, unit**-2]))


def test_a_map_that_starts_at_the_identity():
    def held(gain, high):  # 1 − gain·v
        G = np.array([[0.0, -gain], [0.0, 0.0]])
        return GapMap(np.array([[1.0, 0.0]]), G, np.ones((2, 1)), 0.0, high, from_identity=True)

    assert proves(held(1.0, 1.99))
    assert not proves(held(1.0, 2.01))
    assert not proves(held(-1e-6, 1.0))
    assert not proves(held(1.0, 0.5), rate=1.01)
    assert not proves(held(1.0, 1.0), allowance=0.1)  # near a gap of 0 there is no room for any


@pytest.mark.parametrize(
    "P", [[[1, 0], [0, -1]], [[1, 2], [2, 1]], [[1, 1], [1, 1]], [[1, 0.1], [0, 1]], [[0, 0], [0, 0]], [[1]]]
)
def test_what_is_no_norm_is_refused(P):
    with pytest.raises(Unproven):
        CHECKED.metric(np.array(P, dtype=float), "P", 2)


def nearly_defective(seed):
    """A 2 x 2 Jordan block that rounding has split, and whether it is stable, decided in exact arithmetic."""
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.standard_normal((2, 2)))[0]
    A = Q @ (30 * np.array([[-1, 10 ** rng.uniform(5, 9)], [0, -1]])) @ Q.T
    a, b, c, d = map(Fraction, A.flat)
    return A, a + d < 0 < a * d - b * c


def test_rounding_in_the_exponential_gives_no_false_verdict():
    cases = [nearly_defective(seed) for seed in range(60)]
    assert {stable for _, stable in cases} == {True, False}
    for A, stable in cases:
        gap_map = float_map(A, 1.0, 1.0)
        assert breaking_cycle([gap_map], 0.0) is None if stable else not proves(gap_map)


def test_rounding_of_a_cancelled_mode_is_no_counterexample():
    A = np.array([[14.0, 30.0], [15.0, 29.0]])  # modes 44 and −1; K removes the first exactly
    K = np.eye(2) - np.array([[1.0], [1.0]]) @ np.array([[0.25, 0.75]])
    assert breaking_cycle([float_map(A, 1.0, 1.0, K)], 0.0) is None
    assert breaking_cycle([float_map(A, 1.0, 1.0, K + 0.01 * np.eye(2))], 0.0) is not None


def test_a_stiff_plant_can_still_be_refuted():
    A = np.array([[-1e7, 1e7], [0.0, 0.01]])
    assert breaking_cycle([float_map(A, 0.5, 1.0)], 0.0).value == pytest.approx(-0.01, rel=1e-4)


def test_a_cycle_is_found_where_each_map_alone_is_stable():
    up = np.array([[0.0, 2.0], [0.0, 0.0]])
    maps = [float_map(np.zeros((2, 2)), 1.0, 1.0, K) for K in (up, up.T)]
    assert breaking_cycle(maps[:1], 0.0) is None
    assert breaking_cycle(maps, 0.0).value == pytest.approx(-math.log(2))


def test_a_cycle_breaks_only_a_rate_above_its_own():
    maps, best = [scalar(1, 0.2, 0.2, 1)], -math.log(0.2) - 1
    assert cycles.slowest_cycle(Graph.loops(maps), 1.0, Search()).gaps == (1.0,)
    assert breaking_cycle(maps, best) is None
    assert breaking_cycle(maps, best + 1e-6).value == pytest.approx(best)


def test_the_scatter_of_a_repeated_eigenvalue_is_no_slow_mode():
    A = companion(np.poly([-1.0] * 8))
    slowest = max(np.linalg.eigvals(A), key=lambda z: z.real)
    assert slowest.real > -0.995
    assert not surely_slow_mode(A, slowest, 0.995, 1.0)
    assert surely_slow_mode(A, slowest, 1.5, 1.0)


def test_the_overshoot_of_a_scalar_map_is_sharp():
    metric = CHECKED.metric(np.array([[7.0]]), "P")
    bound = Prover(metric, 0.5, CHECKED).overshoot(Graph.loops([], [scalar(1, 0.2, 0, 1)], [scalar(1, 1, 0, 1.2)]))
    assert math.exp(1.5 * 1.2) <= bound <= 1.01 * math.exp(1.5 * 1.2)


def test_noise_of_a_double_integrator():
    flow, noise = CHECKED.flow_and_noise(*map(CHECKED.lift, (np.eye(2, k=1), np.diag([0.0, 2.0]))), 3.0)
    np.testing.assert_allclose(flow.mid, [[1, 3], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(noise.mid, [[18, 9], [9, 6]])


@pytest.mark.parametrize("P", [0.1, 1.0, 50.0])
def test_the_covariance_bound_of_a_random_walk(P):
    steady = (0.25 * 2 + 0.1) / (1 - 0.25)  # Σ = (Σ + v)/4 + 0.1 at the longest gap
    one, clock = np.eye(1), Clock(name="y", gaps=[(1.0, 2.0)])
    jump = Jump("y", Linear(CHECKED.lift(0.5 * one), 0.5 * one))
    noise = WhiteNoise(one, {"y": 0.4 * one})
    system = ErrorSystem(CHECKED, {None: Mode(CHECKED.lift(0 * one))}, [clock], [jump], noise=noise)
    assert max(steady, 1 / P) <= mean_square_error(system, P * one, 0.34) <= 1.6 * max(steady, 1 / P)


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize("start", [0.3, 2.5, 40.0])
def test_the_bracket_closes_in_from_both_sides(start, rising):
    hardness = (lambda x: x) if rising else (lambda x: 6 / x)
    axis = Axis("gap", start, 0.1 if rising else 100.0, rising)
    good, bad = bracket(axis, lambda x: hardness(x) < 2, lambda x: hardness(x) > 3, Search.start(None, None, None))
    assert 1.995 < hardness(good) < 2
    assert 3 < hardness(bad) < 3.005


def test_the_bracket_states_no_side_that_it_did_not_see():
    axis, search = Axis("gap", 1.0, 0.1), Search.start(None, None, None)
    assert bracket(axis, lambda x: False, lambda x: False, search) == (None, None)
    assert bracket(axis, lambda x: True, lambda x: False, search)[1] is None
    assert bracket(axis, lambda x: False, lambda x: True, search) == (None, 0.1)


@pytest.mark.parametrize(("real", "slow"), [(0.0, True), (1e-30, True), (-1e-15, False), (-0.01, False)])
def test_a_mode_beside_a_very_fast_one_is_judged_by_its_own_real_part(real, slow):
    A = np.array([[real, 1.0], [0.0, -1e12]])
    assert surely_slow_mode(A, 0j, 0.0, 1.0) == slow


@pytest.mark.parametrize("counts", [range(1, 2), range(1, 6), range(3, 40)])
def test_the_rate_of_a_power_is_that_of_its_worst_count(counts):
    step = float_map(np.array([[1.1]]), 0.5 * counts[0], 0.5 * counts[-1], np.array([[1e-3]]), 0.5)
    best = -(math.log(1e-3) / counts[-1] + math.log(1.1)) / 0.5
    assert proves(step, best - 1e-9)
    assert not proves(step, best + 1e-9)
    assert breaking_cycle([step], best - 1e-6) is None
    assert breaking_cycle([step], best + 1e-6).timing.gaps == (0.5 * counts[-1],)


@pytest.mark.parametrize(("back", "stable"), [(0.24, True), (0.26, False)])
def test_two_nodes_bear_an_edge_that_no_single_norm_could(back, stable):
    graph = Graph([Edge(scalar(0, 4, 1, 2), "a", "b"), Edge(scalar(0, back, 1, 2), "b", "a")])
    metrics = {"a": CHECKED.metric(np.array([[16.5]]), "P"), "b": CHECKED.metric(np.eye(1), "P")}
    assert (not list(Prover(metrics, 0.0, CHECKED).failures(graph))) == stable
    assert (breaking(lambda _: graph, 0.0) is None) == stable
