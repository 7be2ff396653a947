"""Design, `verify`, `limit` and `diagnose` for the sporadic kind, against published values and SciPy."""

import math

import numpy as np
import pytest
import scipy.signal
from scipy.integrate import quad_vec
from scipy.linalg import block_diag, companion, expm, solve_discrete_are
from support import config, solved

import obsdesign
from obsdesign import Sporadic
from obsdesign.judge.judge import Judge
from obsdesign.kinds import kind_named
from obsdesign.kinds.base import Proposal
from obsdesign.numerics.search import Aim, Search

OSCILLATOR = {"A": [[0, 1], [-1, 0]], "C": [[1, 0]]}
TRACKER = {"A": [[0, 1], [0, 0]], "C": [[1, 0]]}


def gap_map(spec, L, gap):
    return (np.eye(len(L)) - L @ spec.plant.C) @ expm(spec.plant.A * gap)


def growth(spec, gaps):
    total = np.eye(len(spec.plant.A))
    for gap in gaps:
        total = gap_map(spec, spec.gains.L, gap) @ total
    return np.abs(np.linalg.eigvals(total)).max()


def assert_certified(result):
    """The inequality of the contract, on a grid and with none of the product's code."""
    assert result.verdict == "proven", result
    P, rate = result.certificate.P, result.guarantee.decay_rate
    for gap in np.linspace(*result.spec.timing.interval, 50):
        M = math.exp(rate * gap) * gap_map(result.spec, result.gains.L, gap)
        assert np.linalg.eigvalsh(P - M.T @ P @ M)[0] > 0


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("relaxation", ["adaptive", "polytopic", "grid"])
def test_every_relaxation_and_solver_proves_the_oscillator(relaxation, solver):
    result = obsdesign.design(config("oscillator").replace(relaxation=relaxation), solver=solver)
    assert_certified(result)
    assert result.guarantee.decay_rate >= 0.5
    assert relaxation in result.provenance["proposed_by"]
    assert solver in result.provenance["proposed_by"].lower()


@pytest.mark.parametrize("A", [[[0, 1], [0, 0]], [[-0.1, 1, 0], [0, -0.1, 1], [0, 0, -0.1]], [[0.1, 2], [-2, 0.1]]])
def test_polytopic_takes_repeated_and_complex_eigenvalues(A):
    plant = {"A": A, "C": np.eye(len(A))[:1]}
    result = obsdesign.design(Sporadic(plant=plant, interval=(0.4, 0.6), decay_rate=0.1, relaxation="polytopic"))
    assert_certified(result)
    assert "polytopic" in result.provenance["proposed_by"]


def test_a_required_rate_gives_a_moderate_gain():
    result = solved("oscillator")
    assert np.linalg.norm(result.gains.L) < 2
    assert result.guarantee.overshoot < 20


@pytest.mark.parametrize(("name", "least", "supremum"), [("oscillator", 1.17, 1.225), ("mass-spring", 0.67, 0.7)])
def test_fastest(name, least, supremum):
    result = obsdesign.design(config(name).replace(decay_rate="fastest"))
    assert_certified(result)
    assert least <= result.guarantee.decay_rate <= supremum


@pytest.mark.parametrize("seed", range(2))
def test_asking_for_more_than_fastest_gains_little(seed):
    rng = np.random.default_rng(seed)
    plant = {"A": rng.normal(size=(3, 3)), "C": rng.normal(size=(1, 3))}
    spec = Sporadic(plant=plant, interval=(0.1, 0.6), decay_rate="fastest")
    fastest = obsdesign.design(spec)
    assert_certified(fastest)
    assert obsdesign.design(spec.replace(decay_rate=1.1 * fastest.guarantee.decay_rate)).verdict != "proven"


@pytest.mark.parametrize(("fastest", "chosen"), [(True, "honest"), (False, "boastful")])
def test_a_proposal_that_proves_less_than_it_promises_competes_with_the_next(fastest, chosen):
    slow, fast = (obsdesign.design(config("oscillator").replace(decay_rate=rate)) for rate in (0.3, 0.9))
    proposals = [
        Proposal(slow.gains, slow.certificate, 5.0, "boastful"),
        Proposal(fast.gains, fast.certificate, fast.guarantee.decay_rate, "honest"),
    ]
    judge = Judge(kind_named("sporadic"), slow.spec, Search())
    assert judge.first_valid(lambda: iter(proposals), Aim(0.2, fastest)).provenance["proposed_by"] == chosen


@pytest.mark.parametrize(("name", "best"), [("oscillator-published", 0.741), ("mass-spring-published", 0.537)])
def test_published_gains_get_their_best_rate(name, best):
    assert_certified(solved(name))
    assert solved(name).guarantee.decay_rate == pytest.approx(best, rel=0.01)


def test_example_5_1():
    authors = solved("scalar-delay")
    assert math.exp(-authors.guarantee.decay_rate) == pytest.approx(0.728, abs=1e-3)
    for interval in (1.0, (0.2, 1.0)):
        printed = config("scalar-delay").replace(gains={"L": [[1 - 1 / math.e]]}, interval=interval)
        assert obsdesign.verify(printed).verdict == "undecided"


def test_a_mistyped_plant_is_refuted():
    spec, found = config("mass-spring-mistyped"), solved("mass-spring-mistyped").counterexample
    assert growth(spec, [0.76]) == pytest.approx(1.375, abs=2e-3)
    assert found.decay_rate <= -math.log(1.375) / 0.76
    assert growth(spec, found.gaps) == pytest.approx(math.exp(-found.decay_rate * sum(found.gaps)))


def test_jitter_breaks_a_gain_that_every_constant_gap_suits():
    spec, found = config("tracker-jitter"), solved("tracker-jitter").counterexample
    assert max(growth(spec, [gap]) for gap in np.linspace(0.2, 1.5, 50)) < 1
    assert growth(spec, [0.2, 1.5, 1.5]) == pytest.approx(1.864, abs=1e-3)
    assert found.decay_rate <= -math.log(1.864) / 3.2
    assert growth(spec, found.gaps) == pytest.approx(math.exp(-found.decay_rate * sum(found.gaps)))


@pytest.mark.parametrize("relaxation", ["adaptive", "grid"])
def test_a_blind_gap_is_refuted(relaxation):
    result = obsdesign.design(config("oscillator-blind").replace(relaxation=relaxation))
    assert result.verdict == "refuted"
    assert result.counterexample.gaps == pytest.approx((math.pi,))


def test_dropouts_can_reach_a_blind_gap_or_step_over_it():
    reaching = obsdesign.design(Sporadic(plant=OSCILLATOR, interval=(1.5, 1.6), max_dropouts=1))
    assert reaching.counterexample.gaps == pytest.approx((math.pi,))
    stepping = obsdesign.diagnose(Sporadic(plant=OSCILLATOR, interval=(1.9, 2.0), max_dropouts=1))
    assert stepping.details["diagnosis"]["blind_gaps"] == []


def test_dropouts_count_against_a_gain():
    spec = config("oscillator-published")
    assert obsdesign.verify(spec.replace(max_dropouts=1)).verdict == "proven"
    assert max(obsdesign.verify(spec.replace(max_dropouts=2)).counterexample.gaps) > 2


def test_a_rate_out_of_reach_is_undecided_not_refuted():
    result = obsdesign.design(config("oscillator").replace(decay_rate=1.5))
    assert result.verdict == "undecided"
    assert 1 < result.details["best_rate"] < 1.225


def test_a_hidden_mode_refutes_only_a_rate_that_it_misses():
    spec = Sporadic(plant={"A": [[-0.5, 0], [0, 1]], "C": [[0, 1]], "states": ["leak", "level"]}, interval=(0.2, 1))
    assert obsdesign.design(spec.replace(decay_rate=0.45)).verdict == "proven"
    assert obsdesign.diagnose(spec.replace(decay_rate=0.5)).verdict is None
    assert obsdesign.design(spec.replace(decay_rate=0.501)).counterexample.states == ("leak",)


@pytest.mark.parametrize(
    ("A", "C", "interval", "rate"),
    [
        ([[1, 0], [0, 2]], [[1, 1e-13]], (0.2, 1), 0),
        ([[1, 0], [0, 1 + 1e-8]], [[1, 1]], (0.2, 1), 0),
        ([[0, 1], [-1, 0]], [[1, 0]], (0.2, math.pi - 1e-8), 0),
        ([[-1e-9, 0], [0, -1e6]], [[0, 1]], (0.2, 1), 0),
        (block_diag(companion(np.poly([-1] * 8)), 0), np.eye(9)[8:], (0.2, 1), 0.995),
    ],
)
def test_nearly_blind_is_not_blind(A, C, interval, rate):
    assert obsdesign.diagnose(Sporadic(plant={"A": A, "C": C}, interval=interval, decay_rate=rate)).verdict is None


def test_diagnose_speaks_in_the_users_names():
    spec = config("oscillator")
    assert obsdesign.diagnose(spec).details["diagnosis"]["next_blind_gap"] == pytest.approx(math.pi)
    blind = obsdesign.diagnose(spec.replace(interval=(0.2, 3.2)))
    assert "`velocity`" in blind.reason
    assert "position" not in blind.reason
    plant = {"A": [[0, 1], [0, 0]], "C": [[0, 1]], "states": ["position", "velocity"]}
    facts = obsdesign.diagnose(spec.replace(plant=plant)).details["diagnosis"]
    assert [mode["states"] for mode in facts["unobservable_modes"]] == [["position"]]


def test_limit_for_the_published_gain():
    limit = obsdesign.limit(config("oscillator-published")).limit
    assert 2.03 <= limit.proven < limit.refuted <= 2.06


def test_limit_over_all_gains():
    limit = obsdesign.limit(config("oscillator-published").replace(gains=None)).limit
    assert 3.1 <= limit.proven < math.pi <= limit.refuted < 3.15


def process_noise(A, W, gap):
    return quad_vec(lambda s: expm(A * s) @ W @ expm(A.T * s), 0, gap)[0]


@pytest.mark.parametrize("plant", [OSCILLATOR, TRACKER, {"A": [[0.3, 1], [0, -2]], "C": [[1, 0], [1, 1]]}])
def test_a_periodic_gap_gives_the_kalman_gain(plant):
    A, C = np.array(plant["A"], dtype=float), np.array(plant["C"], dtype=float)
    W, R = np.diag([0.02, 0.5]), 0.1 * np.eye(len(C))
    before = solve_discrete_are(expm(0.5 * A).T, C.T, process_noise(A, W, 0.5), R)
    L = before @ C.T @ np.linalg.inv(C @ before @ C.T + R)
    result = obsdesign.design(Sporadic(plant=plant, interval=0.5, noise={"process": W, "measurement": R}))
    np.testing.assert_allclose(result.gains.L, L, atol=1e-3)
    variance = np.trace(before - L @ C @ before)
    assert variance <= result.guarantee.error_variance <= 1.05 * variance


def gain_after(gains, gap):
    if gains.by_gap is None:
        return gains.L
    return next((step.L for step in gains.by_gap if gap <= step.up_to), gains.by_gap[-1].L)


@pytest.mark.parametrize(
    ("plant", "steps"), [(OSCILLATOR, None), (TRACKER, 3), ({"A": [[-300, 300], [0, 0]], "C": [[1, 0]]}, None)]
)
def test_the_error_variance_holds_for_every_schedule(plant, steps):
    W, R = np.diag([0.0, 1.0]), np.array([[0.1]])
    spec = Sporadic(plant=plant, interval=(0.2, 1), noise={"process": W, "measurement": R}, gain_steps=steps)
    result, A, C = obsdesign.design(spec), spec.plant.A, spec.plant.C
    table = [(expm(A * gap), process_noise(A, W, gap), gain_after(result.gains, gap)) for gap in np.linspace(0.2, 1, 7)]
    covariance, worst = np.zeros((2, 2)), 0.0
    for _ in range(60):  # always the gap that does most harm
        options = [(np.eye(2) - L @ C, E @ covariance @ E.T + Q, L) for E, Q, L in table]
        covariance = max((K @ S @ K.T + L @ R @ L.T for K, S, L in options), key=np.trace)
        worst = max(worst, np.trace(covariance))
    assert worst <= result.guarantee.error_variance <= 3 * worst


def test_gain_steps_beat_any_constant_gain():
    result = obsdesign.design(config("oscillator").replace(decay_rate=1.5, gain_steps=4))
    assert [step.up_to for step in result.gains.by_gap] == pytest.approx([0.4, 0.6, 0.8, 1.0])
    for gap in np.linspace(0.2, 1, 81):
        M, P = math.exp(1.5 * gap) * gap_map(result.spec, gain_after(result.gains, gap), gap), result.certificate.P
        assert np.linalg.eigvalsh(P - M.T @ P @ M)[0] > 0


def stepped(first, second, interval=(0.2, 1.0)):
    steps = [{"up_to": 0.5, "L": [[first]]}, {"up_to": 0.7, "L": [[second]]}]
    return Sporadic(plant={"A": [[-1]], "C": [[1]]}, interval=interval, gains={"by_gap": steps})


@pytest.mark.parametrize(("first", "second"), [(4.0, 1.0), (1.0, 4.0)])
def test_the_witness_against_a_step_meets_that_step(first, second):
    result = obsdesign.simulate(stepped(first, second), duration=10)
    assert result.verdict == "refuted"
    assert all(gain_after(result.gains, gap) == 4 for gap in result.counterexample.gaps)
    assert result.arcs[0].error_norm[-1] > 100


def test_a_step_that_is_never_used_refutes_nothing():
    assert obsdesign.verify(stepped(0.5, 4.0, (0.2, 0.49))).verdict == "proven"
    assert obsdesign.verify(stepped(0.5, 4.0, (0.2, 0.5))).verdict != "refuted"
    assert obsdesign.verify(stepped(4.0, 0.5, (0.5, 1.0))).counterexample.gaps == (0.5,)


def test_python_systems_and_saving(tmp_path):
    control = pytest.importorskip("control")
    matrices = OSCILLATOR["A"], [[0], [1]], OSCILLATOR["C"], [[0.5]]
    for system in (control.ss(*matrices), scipy.signal.StateSpace(*matrices)):
        result = obsdesign.design(Sporadic(plant=system, interval=(0.2, 1.0), decay_rate=0.5))
        result.save(tmp_path / "gains.yaml")
        again = obsdesign.verify(tmp_path / "gains.yaml")
        assert_certified(again)
        assert np.array_equal(again.gains.L, result.gains.L)
        assert again.spec.plant.D == 0.5
