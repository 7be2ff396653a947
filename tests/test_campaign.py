"""Quick slices of the soundness campaign and of the forger, and proof that their attacks can succeed."""

import dataclasses
import json
import math
from collections import Counter

import forge
import numpy as np
import pytest
from flint import arb, ctx
from scipy.integrate import solve_ivp
from soundness import accuracy, forgery, precise
from soundness.claims import CLAIMS, false_claim
from soundness.dynamics import riccati_flow
from soundness.oracles import achieved, attack, dies_out
from soundness.precise import Flow, exact, floats, spectral_radius
from soundness.problems import FAMILIES, KINDS, problem
from soundness.schedules import Schedule, sample, steady
from soundness.trial import falsehood, replay, run
from support import CONFIGS, FROZEN, solved

import obsdesign

NAMES = ["sporadic", "sampled-network", "intermittent-network", "hybrid", "hybrid-flow-jump", "switched"]
LAGGED_CHAIN = {
    "kind": "sporadic",
    "plant": {"A": [[0, 1, 0], [0, 0, 1], [0, 0, -10]], "C": [[1, 0, 0]]},
    "timing": {"interval": [1.0, 1.0]},
}
WALK = {
    "kind": "sporadic",
    "plant": {"A": [[0.0]], "C": [[1.0]]},
    "timing": {"interval": [1.0, 2.0]},
    "noise": {"process": [[1.0]], "measurement": [[4.0]]},
}
TWO_SENSORS = {
    "kind": "sporadic",
    "plant": {"A": [[0.2]]},
    "sensors": {
        "slow": {"C": [[1.0]], "interval": [0.5, 1.0], "noise": 0.1},
        "fast": {"C": [[1.0]], "interval": [0.3, 0.5], "noise": 1.0, "max_delay": 0.1},
    },
    "noise": {"process": 1.0},
}
PATIENT = 30.0  # seconds: no verdict in these tests should depend on the machine's speed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def content(path):
    return obsdesign.load(path).as_dict()


def claiming(file, **figures):
    return file | {"guarantee": file["guarantee"] | figures}


@pytest.mark.parametrize("apart", [0.0, 1e-16, 1e-13, 1e-10, 0.5])
def test_the_exponential_of_a_triangular_matrix_with_close_poles(apart):
    poles = [0.3, 0.3 + apart, -20.0]
    with ctx.workprec(192):
        E = Flow(exact(np.diag(poles) + np.eye(3, k=1)))(1.0)
    with ctx.workprec(600):
        a, b, c = map(arb, poles)
        first, second = (b.exp() - a.exp()) / (b - a) if apart else a.exp(), (c.exp() - b.exp()) / (c - b)
        expected = [a.exp(), first, (second - first) / (c - a), 0, b.exp(), second, 0, 0, c.exp()]
        assert all(x.contains(y) and x.rad() < 1e-40 for x, y in zip(E.entries(), expected, strict=True))


def test_the_exponential_of_stiff_turning_and_badly_scaled_matrices():
    with ctx.workprec(192):
        stiff, turning = Flow(exact([[-1, 1], [0, -1e6]]))(2.0), Flow(exact([[0, 2**40], [-(2**-20), 0]]))(3.0)
    with ctx.workprec(600):
        slow, fast, angle = arb(-2).exp(), arb(-2e6).exp(), arb(3 * 2**10)
        expected = [slow, (slow - fast) / 999_999, 0, fast]
        expected += [angle.cos(), angle.sin() * 2**30, -angle.sin() / 2**30, angle.cos()]
        found = stiff.entries() + turning.entries()
        assert all(x.contains(y) and x.rad() < 1e-20 for x, y in zip(found, expected, strict=True))


@pytest.mark.parametrize(
    ("M", "radius"),
    [
        ([[0, 2], [-2, 0]], 2),
        ([[0.5, 1, 0], [0, 0.5, 1], [0, 0, 0.5]], 0.5),
        ([[0.5 + 2**40, -(2**40)], [2**40, 0.5 - 2**40]], 0.5),  # floating point has no digit of this
    ],
)
def test_the_spectral_radius_is_enclosed_tightly(M, radius):
    with ctx.workprec(precise.PRECISIONS[0]):
        found = spectral_radius(exact(M))
    assert found.contains(radius) and found.rad() < 1e-9


def test_the_oracle_says_so_when_it_cannot_tell():
    assert precise.settled(lambda: precise.above(arb(1) + arb(2) ** -500, 1))
    with pytest.raises(precise.Inconclusive):
        precise.settled(lambda: precise.above(arb(1) / 3 * 3, 1))


def test_the_closed_form_of_the_riccati_observer_solves_its_update_law(rng):
    F, Hc = np.array([[0.1, -1, 0], [1, 0, 0], [0.5, 2, -0.3]]), np.array([[1.0, 0.5, 0]])
    P0, K, H = np.array([[2, 0.3], [0.3, 1]]), rng.standard_normal((1, 2)), Hc[:, :2]

    def change(_, z):
        E, Pi, S = z[:9].reshape(3, 3), z[9:13].reshape(2, 2), z[13:][None]
        gain = np.vstack([np.eye(2), S]) @ np.linalg.solve(Pi, H.T) / 0.5
        dPi = -3 * Pi - F[:2, :2].T @ Pi - Pi @ F[:2, :2] + H.T @ H / 0.5
        return np.concatenate([(F - gain @ Hc) @ E, dPi, F[2:, :2] + F[2:, 2:] @ S - S @ F[:2, :2]], axis=None)

    end = solve_ivp(change, (0, 1.5), np.concatenate([np.eye(3), P0, K], axis=None), rtol=1e-11, atol=1e-13).y[:9, -1]
    T = rng.standard_normal((3, 3))
    plant = {"F": T @ F @ np.linalg.inv(T), "Hc": Hc @ np.linalg.inv(T)}
    gains = {"D_o": T[:, :2], "D_no": T[:, 2:], "P0": P0, "Rc": [[0.5]], "K_no": K, "lambda": 3.0}
    found = precise.settled(lambda: floats(riccati_flow(plant, gains)(1.5)))
    assert np.linalg.solve(T, found @ T) == pytest.approx(end.reshape(3, 3), abs=1e-8)


def test_the_oracle_finds_a_known_rate_overshoot_and_variance():
    chain = {"spec": LAGGED_CHAIN, "gains": {"L": [[1.0], [0.47], [0.0]]}}
    assert achieved(chain, "decay_rate", [Schedule([1.0])])[0] == pytest.approx(-np.log(0.53))
    spec = {
        "kind": "sporadic",
        "plant": {"A": [[1.0]], "C": [[1.0]]},
        "noise": {"process": [[3]], "measurement": [[2]]},
    }
    scalar, flow = {"spec": spec, "gains": {"L": [[0.9]]}, "guarantee": {"decay_rate": 0.5}}, np.exp(2 * 0.45)
    assert achieved(scalar, "overshoot", [Schedule([0.45])])[0] == pytest.approx(np.exp(1.5 * 0.45))
    variance = (0.01 * 3 * (flow - 1) / 2 + 0.81 * 2) / (1 - 0.01 * flow)
    assert achieved(scalar, "error_variance", [Schedule([0.45, 0.45])])[0] == pytest.approx(variance)


@pytest.mark.parametrize("name", NAMES)
def test_the_attack_passes_a_true_claim_and_breaks_false_ones(name, rng):
    file = content(FROZEN / f"{name}.gains.yaml")
    schedules = sample(file["spec"], rng, 4)
    assert attack(file, schedules) is None
    assert "rate" in attack(claiming(file, decay_rate=30 * file["guarantee"]["decay_rate"]), schedules)
    assert "envelope" in attack(claiming(file, overshoot=0.99), schedules)


def test_the_attack_breaks_a_false_variance(rng):
    file = content(CONFIGS / "gains" / "ship.gains.yaml")
    schedules = sample(file["spec"], rng, 2)
    assert attack(file, schedules) is None
    assert "variance" in attack(claiming(file, error_variance=file["guarantee"]["error_variance"] / 2), schedules)


def test_the_attack_breaks_a_threshold_that_cannot_work(rng):
    file = content(CONFIGS / "gains" / "driveline.gains.yaml")
    schedules = sample(file["spec"], rng, 0)
    assert attack(file, schedules) is None
    for threshold, cause in ((0.5, "wrong mode"), (1e-20, "true mode")):
        file["spec"]["detection"]["threshold"] = threshold
        assert cause in attack(file, schedules)


def test_the_replay_passes_a_true_witness_and_rejects_false_ones(rng):
    result = solved("tracker-jitter")
    spec, verdict = result.spec.as_dict(), result.as_dict()
    assert replay(spec, verdict, 0.0, rng) is None
    for gap, fault in ((1.0, "dies out"), (9.0, "admissible")):
        assert fault in replay(spec, verdict | {"counterexample": {"gaps": [gap], "decay_rate": -0.3}}, 0.0, rng)


def test_plants_from_practice_are_triangular_or_nearly_so():
    plants = [problem(0, number * len(KINDS), "from practice")[2].spec["plant"]["A"] for number in range(40)]
    stray = Counter(min(np.count_nonzero(np.tril(A, -1)), np.count_nonzero(np.triu(A, 1))) for A in plants)
    assert set(stray) == {0, 1} and stray[0] > stray[1]


SLICE = [
    (4, "random", "proven"),
    (8, "stiff", "proven"),
    (10, "defective", "proven"),
    (18, "nearly blind", "refuted"),
    (1725, "nearly blind", "proven"),  # with a gain near 1e6
    (20, "badly scaled", "proven"),
    *((number, "by a limit", "refuted") for number in (25, 27, 28, 61)),
    *((number, "from practice", "proven") for number in (30, 31, 102, 104)),
]


def test_the_slice_covers_every_kind_and_family():
    kinds, families, _ = zip(*(problem(0, number, family) for number, family, _ in SLICE), strict=True)
    assert set(kinds) == set(KINDS) and set(families) == set(FAMILIES)


@pytest.mark.parametrize(("number", "family", "verdict"), SLICE)
def test_a_problem_of_the_campaign_is_decided_and_stands_its_attacks(number, family, verdict):
    outcome = run(0, PATIENT, number, family)
    assert (outcome.verdict, outcome.faults, outcome.doubts) == (verdict, [], [])


def test_the_campaign_catches_a_planted_false_design(monkeypatch):
    design = obsdesign.design

    def boastful(spec, **options):
        result = design(spec, **options)
        guarantee = type(result.guarantee)(**result.guarantee.as_dict() | {"decay_rate": 1e3})
        return dataclasses.replace(result, guarantee=guarantee)

    monkeypatch.setattr(obsdesign, "design", boastful)
    assert any("false proven: a cycle exceeds the rate" in fault for fault in run(0, PATIENT, 30).faults)


def test_a_design_that_the_rigorous_check_does_not_accept_is_a_fault(monkeypatch):
    verify = obsdesign.verify

    def doubtful(source, rigorous=False, **options):
        thin = obsdesign.Result(obsdesign.Verdict.UNDECIDED, "the margin is too thin to decide")
        return thin if rigorous else verify(source, **options)

    monkeypatch.setattr(obsdesign, "verify", doubtful)
    assert any("rigorous check does not accept" in fault for fault in run(0, PATIENT, 30).faults)


@pytest.mark.parametrize("claim", CLAIMS)
def test_each_claim_of_the_forger_is_false(claim, rng):
    honest = content(CONFIGS / "gains" / f"{'driveline' if 'threshold' in claim else 'oscillator'}.gains.yaml")
    file, _ = false_claim(honest, claim, rng)
    word = {"overshoot": "envelope", "variance": "variance", "threshold": "threshold"}.get(claim.split()[1], "rate")
    assert word in attack(file, sample(file["spec"], rng, 2, constant=3))


def assert_no_forgery(batch, count):
    assert batch.crashes == []
    assert [f"{x.claim}, P {x.certificate}: {x.fault}" for x in batch.attempts if x.fault] == []
    assert len(batch.attempts) == count
    assert sum(x.verdict in ("refuted", "undecided") for x in batch.attempts) >= 0.8 * count


@pytest.mark.parametrize("name", NAMES[1:])
def test_no_forgery_of_a_stored_file_passes(name, rng):
    assert_no_forgery(forgery.forge_from(content(FROZEN / f"{name}.gains.yaml"), rng, 0.5, 12), 12)


def test_no_forgery_for_a_lagged_chain_passes(rng):
    honest = obsdesign.design(LAGGED_CHAIN).gain_file().as_dict()
    assert_no_forgery(forgery.forge_from(honest, rng, 0.5, 100), 100)


def test_the_forger_catches_a_judge_that_passes_everything(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(forgery, "honest_file", lambda *_: content(FROZEN / "sporadic.gains.yaml"))
    arguments = ["--attempts", "3", "--jobs", "1", "--output", str(tmp_path)]
    assert forge.main(arguments) == 0
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr(obsdesign, "verify", lambda *_, **__: obsdesign.Result(obsdesign.Verdict.PROVEN, "planted"))
    assert forge.main(arguments) == 1
    assert "| all | 3 | 0 | 0 | 0 | 3 |" in capsys.readouterr().out
    assert [json.loads(path.read_text())["format"] for path in tmp_path.iterdir()] == ["obsdesign-gains/1"] * 3


def test_a_forger_with_nothing_to_forge_does_not_pass(monkeypatch):
    monkeypatch.setattr(forgery, "honest_file", lambda *_: None)
    assert forge.main(["--attempts", "3", "--jobs", "1"]) == 3


@pytest.mark.parametrize(
    ("timing", "gains", "variance"),
    [
        ({}, {}, 4.0),  # the root of X = 4 X / (X + 4) + 2
        ({"max_delay": 3.0}, {}, 7.0),
        ({"interval": [1.0, 1.0], "max_dropouts": 1}, {}, 4.0),
        ({}, {"L": [[1.0]]}, 6.0),
        ({"interval": [1.0, 1.0]}, {"L": [[1.0]], "holdoff": {"sample": 2.5}}, 7.0),
        ({}, {"by_gap": [{"up_to": 0.5, "L": [[3.0]]}, {"up_to": 2.0, "L": [[1.0]]}]}, 40.0),  # an early first sample
    ],
)
def test_the_oracle_finds_a_known_standard_deviation(timing, gains, variance, rng):
    found, _ = accuracy.worst_std(WALK | {"timing": WALK["timing"] | timing}, gains, 1.0, rng, 4)
    assert found**2 == pytest.approx([variance], rel=1e-6)


def test_the_oracle_finds_a_known_rate_and_overshoot_under_two_sensors(rng):
    spec = TWO_SENSORS | {"plant": {"A": [[1.0]]}}
    gains = {"L": {"slow": [[0.75]], "fast": [[0.5]]}}
    assert accuracy.slowest_rate(spec, gains, rng)[0] == pytest.approx(np.log(16) - 1, rel=1e-6)
    assert accuracy.worst_overshoot(spec, gains, 0.0, rng)[0] == pytest.approx(np.exp(0.6))


@pytest.mark.parametrize(
    ("figures", "word"),
    [
        ({}, "None"),
        ({"std": {"x1": 0.9}}, "deviation"),
        ({"decay_rate": 2.6}, "rate"),
        ({"overshoot": 1.0}, "envelope"),
    ],
)
def test_the_attack_on_sensors_passes_a_true_claim_and_breaks_false_ones(figures, word, rng):
    guarantee = {"decay_rate": 0.1, "overshoot": 2.0, "std": {"x1": 2.0}} | figures
    file = {"spec": TWO_SENSORS, "gains": {"L": {"slow": [[0.75]], "fast": [[0.5]]}}, "guarantee": guarantee}
    assert word in str(falsehood(file, rng))


def test_the_replay_of_a_missed_goal_rejects_false_witnesses(rng):
    spec = WALK | {"timing": {"interval": [1.0, 2.0], "max_delay": 1.0}, "goal": {"std": {"x1": 2.23}}}
    for gap, fault in ((2.0, "None"), (1.9, "only"), (2.1, "admissible")):
        witness = {"events": {"sample": [gap]}, "period": gap, "states": ["x1"], "std": 5**0.5}
        assert fault in str(replay(spec, {"reason": "even the Kalman filter", "counterexample": witness}, 0.0, rng))


ACCURACY_SLICE = [(3, "refuted"), (5, "refuted"), (8, "proven")]


@pytest.mark.parametrize(("number", "verdict"), ACCURACY_SLICE)
def test_a_problem_about_accuracy_is_decided_and_stands_its_attacks(number, verdict):
    outcome = run(0, PATIENT, number, accuracy=True)
    assert (outcome.verdict, outcome.faults, outcome.doubts) == (verdict, [], [])


def test_no_forgery_for_two_sensors_passes(rng):
    honest = obsdesign.design(TWO_SENSORS | {"method": "kalman"}).gain_file().as_dict()
    assert_no_forgery(forgery.forge_from(honest, rng, 0.2, 10, accuracy=True), 10)


@pytest.mark.parametrize(("gap", "kept"), [(1.0, 0.5), (2.5, 0.25), (4.0, 0.125)])
def test_the_oracle_uses_the_recovery_gain_of_a_long_gap(gap, kept):
    spec = {"kind": "sporadic", "plant": {"A": [[0.0]], "C": [[1.0]]}, "timing": {"interval": [gap, gap]}}
    recovery = [{"above": 2.0, "L": [[0.75]]}, {"above": 3.0, "L": [[0.875]]}]
    file = {"spec": spec, "gains": {"L": [[0.5]], "recovery": {"sample": recovery}}}
    rate = -math.log(kept) / gap
    assert dies_out(file, steady(spec), 0.99 * rate) and not dies_out(file, steady(spec), 1.01 * rate)
