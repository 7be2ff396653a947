"""Figures close to the truth: each has its own certificate, and stands beside the worst value found."""

import copy
import functools
import itertools
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import yaml
from scipy.linalg import expm
from support import FROZEN, config, solved

import obsdesign
from obsdesign.judge.judge import Findings
from obsdesign.judge.slack import overshoots_by_state
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kernel.views import PLAIN, View
from obsdesign.kinds.sporadic import KIND
from obsdesign.kinds.sporadic.design import tightened
from obsdesign.kinds.witnesses import worst_overshoot
from obsdesign.numerics.search import Search
from obsdesign.search.objectives import Overshoot

TRACKER = {"kind": "sporadic", "plant": {"A": [[0, 1], [0, 0]], "C": [[1, 0]], "states": ["position", "speed"]}}
SPECS = {
    "late": TRACKER
    | {
        "timing": {"interval": [0.008, 0.012], "max_delay": 0.2},
        "noise": {"process": [0, 1], "measurement": 1e-4},
    },
    "scaled": TRACKER
    | {"timing": {"interval": [0.5, 1]}, "goal": {"decay_rate": 0.3, "scale": {"position": 0.01, "speed": 5}}},
}


@functools.cache
def designed(name):
    return obsdesign.design(SPECS[name])


def edited(result, section, **keys):
    file = result.gain_file()
    return replace(file, **{section: getattr(file, section).model_copy(update=keys)})


def attained(result, before, after):
    """By a plain beam search, for one sensor whose samples arrive in order."""
    A, C, L, rate = result.spec.plant.A, result.spec.plant.C, result.gains.L, result.guarantee.decay_rate
    (low, high), identity = result.spec.timing.interval, np.eye(len(A))
    flows = np.array([expm((A + rate * identity) * v) for v in np.linspace(0, high, 21)])
    waits = np.array([expm((A + rate * identity) * v) for v in np.linspace(0, high + result.spec.max_delay, 21)])
    later = np.array([(identity - L @ C) @ expm((A + rate * identity) * v) for v in np.linspace(low, high, 3)])
    reached, best = (identity - L @ C) @ flows @ after, np.linalg.norm(before @ waits @ after, 2, axis=(1, 2)).max()
    for _ in range(15):
        sizes = np.linalg.norm(before @ waits[:, None] @ reached, 2, axis=(2, 3)).max(axis=0)
        best, reached = max(best, sizes.max()), reached[np.argsort(-sizes)[:20]]
        reached = (later[:, None] @ reached).reshape(-1, *A.shape)
    return best


@pytest.mark.parametrize("name", ["oscillator", "mass-spring", "oscillator-published"])
def test_the_overshoot_is_close_to_one_that_is_attained(name):
    result = solved(name)
    truth = attained(result, *[np.eye(len(result.spec.plant.A))] * 2)
    assert truth <= result.guarantee.overshoot <= 1.3 * truth
    assert result.worst_found["overshoot"] == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("name", ["bouncing-ball", "five-agents", "four-modes", "reversing"])
def test_so_it_is_for_the_other_kinds(name):
    result = solved(name)
    found = result.worst_found
    assert found["overshoot"] <= result.guarantee.overshoot <= 2 * found["overshoot"]
    assert 0.8 * found["decay_rate"] <= result.guarantee.decay_rate <= found["decay_rate"]


def test_a_scalar_plant_has_its_closed_form():
    """The error grows for a whole gap before the first sample halves it."""
    spec = {"kind": "sporadic", "plant": {"A": 0.2, "C": 1}, "timing": {"interval": [0.5, 1]}, "gains": {"L": 0.5}}
    result = obsdesign.verify(spec)
    rate = math.log(2) - 0.2
    assert result.worst_found["decay_rate"] == pytest.approx(rate)
    assert result.worst_found["overshoot"] == pytest.approx(2, rel=2e-3)
    assert 1.99 < result.guarantee.overshoot < 2.1


def test_a_design_for_noise_claims_the_rate_of_its_gain_and_keeps_its_variance():
    result = designed("late")
    own = obsdesign.verify(result.spec.with_gains(result.gains))
    assert result.guarantee.decay_rate >= 0.8 * own.guarantee.decay_rate
    assert result.certificate.for_noise.bounds_covariance and result.gain_file().as_dict()["format"].endswith("/2")
    assert obsdesign.verify(result, rigorous=True).guarantee.error_variance == result.guarantee.error_variance
    assert obsdesign.verify(edited(result, "certificate", for_noise=None)).verdict == "undecided"


def test_samples_that_overtake_a_late_one():
    result = obsdesign.verify(TRACKER | {"timing": SPECS["late"]["timing"], "gains": {"L": [1, 90]}})
    problem, rate = (result.spec, result.gains), 1.0
    own = tightened(*problem, result.certificate, rate, PLAIN, Search())
    bound = decide(functools.partial(KIND.overshoot, *problem, own, rate, PLAIN))[0]
    A, K = result.spec.plant.A + rate * np.eye(2), np.eye(2) - result.gains.L @ [[1, 0]]

    def after(k, j):
        return np.linalg.matrix_power(K @ expm(A * j * 0.012), k)

    in_order = np.array([after(k, 1) @ K @ expm(A * first) for k in range(12) for first in (0, 0.012)])
    counts = [(k, j) for j, k in itertools.product(range(2, 18), range(9)) if k * j <= 17]
    sizes = {
        (k, j): np.linalg.norm(expm(A * (0.212 - k * j * 0.012)) @ after(k, j) @ in_order, 2, axis=(1, 2)).max()
        for k, j in counts
    }
    truth = max(sizes.values())
    assert truth / 1.1 <= worst_overshoot(KIND, *problem, Overshoot(rate, PLAIN), Search()) <= bound < 5 * truth
    assert truth > 2 * sizes[0, 2]  # so the overtaking is what matters


def forgeries(result, key, truth, rng):
    """Files that claim less than is attained, each with the certificates rescaled, reshaped or left out."""
    content = result.gain_file().as_dict()
    content["guarantee"][key] = 0.98 * truth
    for _ in range(12):
        file = copy.deepcopy(content)
        certificate = file["certificate"]
        for own in (certificate, *filter(None, map(certificate.get, ("late", "for_scaled_overshoot")))):
            T = np.eye(2) + rng.choice([0, 0.01, 0.3]) * rng.standard_normal((2, 2))
            P = T.T @ np.array(own["P"]) @ T * rng.choice([1, 1, 1e-6, 1e6, 1e-100])
            own["P"] = ((P + P.T) / 2).tolist()
        if "late" in certificate:
            certificate["late"]["growth"] *= float(rng.choice([0, 0.5, 1]))
        if rng.random() < 0.3:
            certificate["for_overshoot"] = {"P": np.diag(10 ** rng.uniform(-3, 3, 2)).tolist()}
        yield file


@pytest.mark.parametrize(("name", "key"), [("late", "overshoot"), ("scaled", "scaled_overshoot")])
def test_no_certificate_passes_a_false_overshoot(name, key, tmp_path, monkeypatch):
    result = designed(name)
    monkeypatch.setattr("obsdesign.judge.judge.cross_checked", lambda *_: Findings({}))  # the check alone must refuse
    monkeypatch.setattr("obsdesign.judge.judge.refutation", lambda *_: None)
    for file in forgeries(result, key, result.worst_found[key], np.random.default_rng(0)):
        (tmp_path / "forged.yaml").write_text(yaml.safe_dump(file))
        assert obsdesign.verify(tmp_path / "forged.yaml").verdict == "undecided"


def test_a_timing_that_beats_the_overshoot_withdraws_the_verdict(monkeypatch):
    result, check = solved("oscillator"), KIND.check
    claimed = 0.9 * result.worst_found["overshoot"]
    monkeypatch.setattr(type(KIND), "check", staticmethod(lambda *a: check(*a).model_copy(update={"overshoot": 1.0})))
    monkeypatch.setattr("obsdesign.judge.judge.resimulate", lambda *_: 0)
    judged = obsdesign.verify(edited(result, "guarantee", overshoot=claimed))
    assert judged.verdict == "undecided" and "a timing takes the overshoot to" in judged.reason


def test_a_scale_per_state():
    result, D = designed("scaled"), np.diag([0.01, 5])
    truth = attained(result, np.linalg.inv(D), D)
    assert truth <= result.guarantee.scaled_overshoot <= 1.3 * truth
    assert obsdesign.verify(result, rigorous=True).verdict == "proven"
    for k, bound in enumerate(overshoots_by_state(result).values()):
        assert attained(result, np.linalg.inv(D)[[k]], D) <= bound <= result.guarantee.scaled_overshoot
    assert overshoots_by_state(result)["speed"] < result.guarantee.scaled_overshoot / 10


@pytest.mark.parametrize("name", ["bouncing-ball-published", "one-agent-classic", "two-agents-published", "reversing"])
def test_every_kind_takes_a_scale(name):
    spec = config(name).with_gains(solved(name).gains)
    goal = spec.goal.as_dict() | {"scale": {spec.state_names[0]: 30}}
    result = obsdesign.verify(spec.replace(goal=goal))
    found, bound = result.worst_found["scaled_overshoot"], result.guarantee.scaled_overshoot
    assert found <= bound <= 8 * found
    assert obsdesign.verify(edited(result, "guarantee", scaled_overshoot=0.99 * found)).verdict == "undecided"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"goal": {"scale": {"postion": 1}}}, "did you mean position"),
        ({"goal": {"scale": {"speed": 0}}}, "goal.scale.speed"),
        ({"goal": {"scale": {"speed": 1}}, "method": "kalman"}, "Kalman filter does not owe"),
    ],
)
def test_a_bad_scale_is_refused(keys, words):
    with pytest.raises(obsdesign.InputError, match=words):
        obsdesign.design(SPECS["late"] | keys)


def test_the_terminal_and_the_report_show_the_slack(cli):
    designed("scaled").save("rig.gains.yaml")
    result, found = designed("scaled").guarantee, designed("scaled").worst_found
    line = next(x for x in cli("verify", "rig.gains.yaml").stdout.splitlines() if "scaled_overshoot" in x)
    assert line.split() == ["scaled_overshoot", f"{result.scaled_overshoot:g}", f"{found['scaled_overshoot']:.4g}"]
    assert cli("report", "rig.gains.yaml", "--runs", "1").exit_code == 0
    with open("rig.html", encoding="utf-8") as page:
        text = page.read()
    assert f"the worst found is {found['overshoot']:.4g}" in text and "settling time" in text


def test_a_file_with_one_P_still_gives_its_overshoot():
    file = obsdesign.load(FROZEN / "sporadic.gains.yaml")
    result = obsdesign.verify(file)
    assert result.guarantee.overshoot == file.guarantee.overshoot > result.worst_found["overshoot"]


def beyond_one_P(kind):
    A, L, interval = TRACKER["plant"]["A"], [0.3, 0.3], [0.2, 1.45]
    if kind == "sporadic":
        return TRACKER | {"timing": {"interval": interval}, "gains": {"L": L}}
    plant = {"F": A, "J": np.eye(2), "Hd": [1, 0]}
    return {"kind": "hybrid", "plant": plant, "timing": {"interval": interval}, "gains": {"Ld": L}}


@pytest.mark.parametrize("kind", ["sporadic", "hybrid"])
def test_a_P_for_each_recent_gap_proves_what_one_P_cannot(kind):
    A, K = np.array(TRACKER["plant"]["A"]), np.eye(2) - np.outer([0.3, 0.3], [1, 0])
    P, maps = cp.Variable((2, 2), symmetric=True), [K @ expm(A * gap) for gap in (0.2, 1.45)]
    one = cp.Problem(cp.Minimize(0), [P >> np.eye(2), *(P - M.T @ P @ M >> 0 for M in maps)])
    assert one.solve("CLARABEL") == math.inf
    result = obsdesign.verify(beyond_one_P(kind))
    assert result.certificate.by_recent_gap and obsdesign.verify(result, rigorous=True).verdict == "proven"
    assert result.gain_file().as_dict()["format"].endswith("/2")


def test_no_cuts_hide_a_gap_that_breaks_the_gain():
    """At gaps up to 1.8 the gain diverges. Cuts before, at or beyond the end must all leave those gaps in the check."""
    file, rng = obsdesign.load(FROZEN / "sporadic-recent-gap.gains.yaml"), np.random.default_rng(0)
    spec, recent = file.spec.replace(interval=(0.2, 1.8)), file.certificate.by_recent_gap
    assert obsdesign.verify(spec.with_gains(file.gains)).verdict == "refuted"
    for last in (0.0, 0.1, 0.2, 1.45, 1.8, 5.0):
        for cuts in (
            (*recent.cuts[:-1], last),
            (last,) * len(recent.cuts),
            sorted(rng.uniform(0, 2, len(recent.cuts))),
        ):
            forged = file.certificate.model_copy(update={"by_recent_gap": recent.model_copy(update={"cuts": cuts})})
            with pytest.raises(Unproven):
                decide(functools.partial(KIND.check, spec, file.gains, forged, 0.0))


def test_a_worse_certificate_beside_the_first_takes_no_figure_away():
    result = designed("scaled")
    problem, rate = (result.spec, result.gains), result.guarantee.decay_rate
    other = tightened(*problem, result.certificate, rate, View.scaled(np.array([5, 0.01])), Search())
    scaled = functools.partial(KIND.overshoot, *problem, other, rate, View.scaled(result.spec.error_scales))
    assert decide(scaled)[0] > result.guarantee.scaled_overshoot
    assert obsdesign.verify(edited(result, "certificate", for_overshoot=other)).verdict == "proven"
