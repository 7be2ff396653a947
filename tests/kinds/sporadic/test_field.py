"""Plants as engineers have them, from tests/field: structured, disturbed, inexact, or with a gain of another form."""

import functools
from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg
import yaml
from support import ROOT
from tracks import PLANT, write

import obsdesign
from obsdesign import InputError
from obsdesign.kinds.sporadic.spec import Sporadic
from obsdesign.numerics.search import Search
from obsdesign.search.responses import Responses
from obsdesign.synthesis.peaks import peak_gains


def keys(name, **changes):
    content = yaml.safe_load((ROOT / "tests" / "field" / f"{name}.yaml").read_text()) | changes
    return {key: value for key, value in content.items() if value is not None}


def judge(spec):
    return obsdesign.verify(spec) if "gains" in spec else obsdesign.design(spec)


@functools.cache
def solved(name):
    return judge(keys(name))


def test_a_discrete_plant_with_a_singular_matrix():
    result = solved("discrete-plant")
    assert result.verdict == "proven" and result.decay_rate >= 5
    file = result.gain_file().as_dict()
    assert "filter form" in file["update_law"] and [own["kind"] for own in file["assumed"]] == ["at_steps"]
    np.testing.assert_allclose(file["predictor_form"]["L"], result.spec.plant.A @ result.gains.L)


def test_a_step_matrix_given_as_a_is_pointed_out():
    result = solved("discrete-matrix-as-A")
    assert result.verdict == "proven" and "plant.dt" in result.notes[-1]
    assert not any("plant.dt" in note for note in solved("noise-diagonals").notes + solved("discrete-plant").notes)


@pytest.mark.parametrize(
    ("changes", "words", "meant"),
    [
        ({}, "continuous observer's gain", [0.3, 2]),
        ({"gains": {"L": [-0.3, -2]}}, "opposite sign", [0.3, 2]),
        ({"gains": {"L": [2, 1]}, "timing": {"interval": 1}}, "predictor's gain", [1, 1]),
        ({"gains": {"L": [[3, 0], [0, -2]]}, "plant": PLANT | {"C": [[1, 0], [0.2, 1]]}}, None, None),
    ],
)
def test_a_gain_of_another_form_is_refuted_with_the_one_to_try(changes, words, meant):
    result = judge(keys("continuous-gain", **changes))
    assert result.verdict == "refuted"
    if words is None:
        assert "likely_gains" not in result.details
    else:
        assert words in result.notes[0] and result.notes[0].endswith("which is proven.")
        np.testing.assert_allclose(np.ravel(result.details["likely_gains"]["L"]), meant)


def test_a_transposed_gain_is_pointed_out():
    plant = {"A": np.zeros((2, 2)), "C": [[1, 3], [0, 1]]}
    result = judge(keys("continuous-gain", plant=plant, gains={"L": [[1, 0], [-3, 1]]}))
    assert "transposed" in result.notes[0]
    with pytest.raises(InputError, match="looks transposed"):
        judge(keys("continuous-gain", gains={"L": [[0.3, 2]]}))


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("noise-through-input", {"process": [[0, 0], [0, 0.5]], "measurement": 0.01}),
        ("noise-diagonals", {"process": np.diag([0, 0.5]), "measurement": np.diag([0.01, 0.04])}),
    ],
)
def test_noise_as_people_state_it(name, noise):
    plant = {key: value for key, value in keys(name)["plant"].items() if key != "G"}
    np.testing.assert_allclose(solved(name).gains.L, judge(keys(name, plant=plant, noise=noise)).gains.L, rtol=1e-4)


@pytest.mark.parametrize("noise", [None, {"process": [0, 1, 0, 1], "measurement": 0.01}])
def test_forced_zeros_are_exact(noise):
    result, pattern = judge(keys("forced-zeros", noise=noise)), np.array(keys("forced-zeros")["gain_pattern"])
    assert result.verdict == "proven" and result.decay_rate >= 0.5
    for L in (result.gains.L, *(step.L for step in (result.gains.recovery or {}).get("sample", ()))):
        assert not L[pattern == 0].any() and L.any()
    with pytest.raises(InputError, match="where gain_pattern has a 0"):
        judge(keys("forced-zeros", gains={"L": np.ones((4, 2))}))


def test_a_rule_for_losses_proves_what_dropouts_must_refute():
    result = solved("rare-losses")
    assert result.verdict == "proven" and result.decay_rate >= 0.2
    assert obsdesign.verify(result, rigorous=True).verdict == "proven"
    assert judge(keys("rare-losses", timing={"interval": [0.6, 0.7], "max_dropouts": 4})).verdict == "refuted"


def test_losses_refute_with_a_pattern_that_the_rule_allows():
    timing = {"interval": 1, "losses": {"at_most": 2, "in_any": 5}}
    spec = {"kind": "sporadic", "plant": {"A": 0.5, "C": 1}, "timing": timing}
    # Three of five arrive: the error shrinks if (1 − L)³ exp(2.5) < 1, that is, for L above 0.5654.
    assert judge(spec | {"gains": {"L": 0.58}}).verdict == "proven"
    found = judge(spec | {"gains": {"L": 0.55}}).counterexample
    lost = [x for count in found.lost for x in [1] * count + [0]] * 5
    assert max(np.convolve(lost, np.ones(5))) == 2 and found.gaps == pytest.approx([1 + j for j in found.lost])
    assert found.decay_rate == pytest.approx(-0.5 - 0.6 * np.log(0.45))


def test_run_and_simulate_keep_to_the_rule_for_losses(tmp_path):
    arc = obsdesign.simulate(solved("rare-losses"), schedule="longest", duration=60).arcs[0]
    times = arc.t[1:][np.diff(arc.j) > 0]
    assert np.diff(times).max() == pytest.approx(3.5)
    for stamps, covered in ((times, True), (np.cumsum([0.65, 3.2, 0.65, 1.3]), False)):
        log = write(tmp_path / "log.csv", time=stamps, y1=np.sin(stamps))
        assert obsdesign.run(solved("rare-losses"), log).details["run"]["covered"] == covered


def test_a_singular_jump_with_no_flow():
    assert solved("singular-jump").verdict == "proven"


def test_no_verdict_shows_a_validation_librarys_text(monkeypatch):
    from obsdesign.kinds.sporadic import design, gains

    monkeypatch.setattr(design, "propose", lambda *_: iter([gains.Certificate(P=[[1e300]])]))
    result = judge(keys("slow-rate-no-filtering"))
    assert result.verdict == "undecided" and "P holds 1e+300" in result.reason and "pydantic" not in result.reason


@pytest.mark.parametrize("form", ["plant.C", "sensors"])
def test_a_slow_rate_gives_a_gentle_gain(form):
    sensors = {"plant": {"A": 0}, "timing": None, "sensors": {"y": {"C": 1, "interval": [0.05, 0.15]}}}
    result = judge(keys("slow-rate-no-filtering", **(sensors if form == "sensors" else {})))
    assert result.decay_rate >= 0.1 and 1 - np.exp(-0.015) < result.gains.of("y")[0][1].item() < 0.05


def test_a_shortest_gap_of_zero():
    assert solved("zero-shortest-gap").guarantee.std["x1"] < 10


@pytest.mark.parametrize(
    ("name", "attained"), [("bounded-tracker", (1.825, 2.168)), ("spring-tolerance", (0.286, 0.265))]
)
def test_peaks_are_within_twice_what_is_attained(name, attained):
    result = solved(name)
    ratios = np.array(list(result.guarantee.peak.values())) / attained
    assert ratios.min() >= 1 and ratios.max() <= 2
    np.testing.assert_allclose(list(result.details["accuracy"]["peak_found"].values()), attained, rtol=0.02)
    assert obsdesign.verify(result, rigorous=True).verdict == "proven"


@pytest.mark.parametrize("dt", [None, 0.25])
def test_the_peak_of_a_drifting_level_has_a_closed_form(dt):
    """Before a sample it is (w T + L v) / L. A tolerance on A adds to w, and one on C to v."""
    plant = {"A": 1 if dt else 0, "C": 1, "dt": dt, "tolerance": {"A": 0.01 * (dt or 1), "C": 0.02}}
    bounds, exact = {"process": 0.2 * (dt or 1), "measurement": 0.1, "state": 10}, (0.3 * 1 + 0.4 * 0.3) / 0.4
    spec = {"kind": "sporadic", "plant": plant, "timing": {"interval": 1}, "bounds": bounds, "gains": {"L": 0.4}}
    result = judge(spec)
    assert result.details["accuracy"]["peak_found"]["x1"] == pytest.approx(exact, rel=1e-4)
    assert exact <= result.guarantee.peak["x1"] <= 1.35 * exact
    assert "the state stays within bounds.state" in result.guarantee.assumptions
    # The sample's own error gives 0.1, and only that much may refute while the state must keep its bound.
    verdicts = [judge(spec | {"goal": {"peak": {"x1": goal}}}).verdict for goal in (0.09, 0.61, 1.5)]
    assert verdicts == ["refuted", "undecided", "proven"]


def test_two_sensors_get_gains_that_keep_their_errors_apart():
    """The best of the Kalman gains lets the position's error reach 0.93."""
    gps, wheel = {"C": [1, 0], "interval": [0.5, 1], "bound": 0.2}, {"C": [0, 1], "interval": [0.1, 0.3], "bound": 0.2}
    plant = {"A": [[0, 1], [0, 0]], "G": [0, 1]}
    spec = {"kind": "sporadic", "plant": plant, "sensors": {"gps": gps, "wheel": wheel}, "bounds": {"process": 1}}
    (part,), search = Sporadic.model_validate(spec).disturbed(None).parts(), Search()
    best = next(peak_gains(part, np.full(2, np.inf), 0.0, 0.0, search))
    assert 0.5 <= Responses(replace(part, plant=best), search, 0.1).peaks.max() + 1e-6 < 0.7


def test_a_peak_above_the_goal_is_refuted_with_its_timing():
    found = judge(keys("bounded-tracker", goal={"peak": {"position": 1.8}})).counterexample
    assert found.gaps == (0.5,) and found.peak == pytest.approx(1.825, rel=1e-3)


def test_a_witness_at_the_edge_of_a_table_meets_the_gain_below_it():
    timing = {"interval": [0.3, 0.7], "losses": {"at_most": 1, "in_any": 10}}
    gains = {"by_gap": [{"up_to": 0.7, "L": 1}, {"up_to": 1.4, "L": 0.1}]}
    spec = {"kind": "sporadic", "plant": {"A": 0, "C": 1}, "timing": timing, "bounds": {"process": 1}, "gains": gains}
    assert obsdesign.verify(spec | {"goal": {"peak": {"x1": 2.2}}}, time_limit=2).verdict != "refuted"


def test_the_rounding_of_a_noise_through_g_refutes_nothing():
    plant = {"A": [[-1, 0, 0], [0, -1, 0], [1, -1, -1]], "G": [1, 1, 0], "C": [1, 0, 0]}
    spec = keys("noise-through-input", plant=plant, gains={"L": [0, 0, 0]}, goal={"std": {"x3": 1e-8}})
    assert obsdesign.verify(spec, time_limit=2).verdict != "refuted"


def test_a_design_meets_a_goal_for_the_peak_and_every_command_takes_it(tmp_path):
    result = judge(keys("bounded-tracker", gains=None, goal={"peak": {"position": 2.1}}))
    assert result.guarantee.peak["position"] <= 2.1 < solved("bounded-tracker").guarantee.peak["position"]
    arc = obsdesign.simulate(result, plot=tmp_path / "run.png").arcs[0]
    assert 0.3 * 2.1 < np.abs(arc.error[:, 0]).max() <= result.guarantee.peak["position"]
    obsdesign.report(result, tmp_path / "page.html", runs=1)
    obsdesign.export(result, output=tmp_path / "rig.c")
    assert "proven peak" in (tmp_path / "page.html").read_text() and "peak.position" in (tmp_path / "rig.h").read_text()


@pytest.mark.parametrize(
    "forge",
    [
        lambda file: file["guarantee"]["peak"].update(position=1.82),
        lambda file: file["spec"]["bounds"].update(process=[2.0]),
        lambda file: [term.pop("process", 0) for own in file["certificate"]["peak"] for term in own["terms"]],
        lambda file: file["certificate"].pop("peak"),
    ],
)
def test_a_forged_peak_is_not_proven(forge, tmp_path):
    forge(file := solved("bounded-tracker").gain_file().as_dict())
    (path := tmp_path / "forged.yaml").write_text(yaml.safe_dump(file))
    assert obsdesign.verify(path).verdict == "undecided"


@pytest.mark.parametrize(("poles", "C"), [(["-10±5j"], [1, 0]), ([-10, -10], [1, 0]), ([-3, "-4"], np.eye(2))])
def test_poles_are_placed_at_the_nominal_gap(poles, C):
    result = judge(keys("continuous-gain", plant=PLANT | {"C": C}, gains={"poles": poles}))
    plant, wanted = result.spec.plant, [-10 + 5j, -10 - 5j] if len(poles) == 1 else list(map(float, poles))
    closed = (np.eye(2) - result.gains.L @ plant.C) @ scipy.linalg.expm(plant.A * 0.01)
    assert result.verdict == "proven"
    np.testing.assert_allclose(np.poly(closed), np.poly(np.exp(np.multiply(wanted, 0.01))), rtol=1e-8)


def test_poles_that_do_not_survive_the_jitter_are_refuted():
    assert (
        judge(
            keys("continuous-gain", timing={"interval": [0.01, 2], "usual_gap": 0.5}, gains={"poles": [-9, -10]})
        ).verdict
        == "refuted"
    )


def test_the_word_kalman_is_the_steady_state_gain():
    result, A = judge(keys("noise-diagonals", gains="kalman")), np.array([[0, 1], [-4, -0.2]])
    both = scipy.linalg.expm(np.block([[A, np.diag([0, 0.5])], [0 * A, -A.T]]) * 0.125)
    E, Q = both[:2, :2], both[:2, 2:] @ both[:2, :2].T
    predictor = control.dlqe(E, np.eye(2), np.eye(2), (Q + Q.T) / 2, np.diag([0.01, 0.04]))[0]
    np.testing.assert_allclose(E @ result.gains.L, predictor, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("continuous-gain", {"gains": {"poles": [0.5, 0.6]}}, "Poles are continuous"),
        ("continuous-gain", {"gains": {"poles": ["-1+2j", -1]}}, "without its conjugate"),
        ("continuous-gain", {"gains": {"poles": [-1]}}, "1 entry for 2 states"),
        ("continuous-gain", {"gains": {"poles": [-1, -2]}, "plant": PLANT | {"C": [0, 1]}}, "miss some mode"),
        ("continuous-gain", {"gains": "kalman"}, "needs the noise"),
        ("continuous-gain", {"goal": {"peak": {"x1": 1}}}, "Add `bounds`"),
        ("bounded-tracker", {"bounds": {"process": [1, 1]}}, "2 entries for 1 disturbance"),
        ("bounded-tracker", {"bounds": {"process": -1}}, "Leave the sign out"),
        ("bounded-tracker", {"bounds": {"state": 1}}, "no effect without"),
        ("spring-tolerance", {"bounds": {"measurement": 1}}, "Add bounds.state"),
        ("noise-diagonals", {"bounds": {"process": 1}, "method": "kalman"}, "for fixed gains"),
        ("rare-losses", {"timing": {"interval": 1, "losses": {"at_most": 3, "in_any": 3}}}, "no sample need"),
        ("discrete-plant", {"timing": {"interval": [0.011, 0.019]}}, "no multiple of plant.dt"),
        ("singular-jump", {"bounds": {"process": 1}}, "unknown key bounds"),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, changes, cause):
    with pytest.raises(InputError, match=cause):
        judge(keys(name, **changes))
