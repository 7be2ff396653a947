"""Designs are good at any scale, in either form of a spec, and their messages name the cause."""

import functools
import itertools
import math
import re
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import yaml
from support import FAULTS

import obsdesign
from obsdesign import InputError
from obsdesign.kinds.sporadic import design_accuracy
from obsdesign.numerics.search import GiveUp
from obsdesign.synthesis.fallbacks import in_turn


def keys_of(name):
    return yaml.safe_load((FAULTS / f"{name}.yaml").read_text())


def proven(spec):
    result = obsdesign.design(spec)
    assert result.verdict == "proven", result.reason
    return result


@functools.cache
def designed(name):
    return proven(FAULTS / f"{name}.yaml")


def with_sensors(keys):
    """The same problem, restated from plant.C and `timing` to one entry under `sensors`."""
    plant, noise = dict(keys["plant"]), dict(keys["noise"])
    sensor = {"C": plant.pop("C"), "noise": noise.pop("measurement"), **keys["timing"]}
    return {"kind": "sporadic", "plant": plant, "sensors": {"only": sensor}, "noise": noise, "gain_steps": 1}


def discretised(A, W, gap):
    """The transition matrix and the noise that a gap adds, by Van Loan's method."""
    n = len(A)
    blocks = scipy.linalg.expm(np.block([[-A, W], [np.zeros((n, n)), A.T]]) * gap)
    return blocks[n:, n:].T, blocks[n:, n:].T @ blocks[:n, n:]


def test_one_lost_sample_costs_no_more_than_under_the_kalman_filter():
    def climb_error(result):
        log = FAULTS / "one-lost-sample.csv"
        truth = np.genfromtxt(log, delimiter=",", names=True)
        loss = int(np.diff(truth["time"]).argmax())
        return np.abs(obsdesign.run(result, log).table["climb"] - truth["true_climb"])[loss:].max()

    kalman = proven(keys_of("one-lost-sample") | {"method": "kalman"})
    assert climb_error(designed("one-lost-sample")) < 1.5 * climb_error(kalman)


def test_each_recovery_gain_is_the_kalman_filters_for_one_such_outage():
    result = designed("one-lost-sample")
    A, W, C, R = result.spec.plant.A, np.diag([0, 1e-4, 1e-6]), np.eye(1, 3), 0.25
    E, Q = discretised(A, W, 0.02)
    before = scipy.linalg.solve_discrete_are(E.T, C.T, Q, R)
    usual = before - np.outer(before[0], before[0]) / (before[0, 0] + R)
    steps = result.gains.recovery["baro"]
    assert len(steps) > 5
    for step in steps:
        E, Q = discretised(A, W, 1.25 * step.above)
        X = E @ usual @ E.T + Q
        assert step.L.ravel() == pytest.approx(X[0] / (X[0, 0] + R), rel=0.1)


@pytest.mark.parametrize(
    ("name", "gain"), [("gyro-bias-1khz", [2.643e-5, -1.826e-7]), ("slow-drift-fast-samples", [3.162e-5])]
)
def test_a_tiny_gain_is_the_kalman_filters_in_both_forms(name, gain):
    assert designed(name).gains.L.ravel() == pytest.approx(gain, rel=1e-3)
    assert proven(with_sensors(keys_of(name))).gains.L["only"].ravel() == pytest.approx(gain, rel=1e-3)
    assert obsdesign.verify(designed(name), rigorous=True).verdict == "proven"


@pytest.mark.parametrize("process", [1.0, 1e-7, 1e-14])
def test_both_forms_design_one_gain_under_jitter_at_any_scale(process):
    keys = {
        "kind": "sporadic",
        "plant": {"A": [[0]], "C": [[1]]},
        "timing": {"interval": [0.5, 1]},
        "noise": {"process": process, "measurement": 1},
    }
    result = proven(keys)
    np.testing.assert_allclose(result.gains.L, proven(with_sensors(keys)).gains.L["only"], rtol=1e-6)
    kalman_variance = (process + math.sqrt(process**2 + 4 * process)) / 2
    assert result.guarantee.std["x1"] == pytest.approx(math.sqrt(kalman_variance), rel=0.05)


@pytest.mark.parametrize("change", [{"gain_steps": 3}, {"interval": (0, 1)}], ids=["a table", "gaps of 0"])
def test_a_gain_too_small_for_the_convex_program_gives_way_to_kalman_gains(change):
    keys = {"plant": {"A": 0, "C": 1}, "interval": (0.5, 1), "noise": {"process": 1e-14, "measurement": 1}}
    assert proven(obsdesign.Sporadic(**keys | change)).guarantee.std["x1"] < 1.1 * 1e-14**0.25


def test_a_sensor_that_sees_every_state_needs_no_holdoff():
    plant, noise = {"A": [[0, 1], [-1, 0]], "C": np.eye(2)}, {"process": 0.1, "measurement": 0.1}
    result = proven(obsdesign.Sporadic(plant=plant, interval=(0, 1), noise=noise))
    assert result.gains.holdoff is None and result.certificate.P is not None


def test_the_search_for_the_worst_transient_outlasts_a_slow_observer():
    result = designed("gyro-bias-1khz")
    step = (np.eye(2) - result.gains.L @ [[1, 0]]) @ [[1, -0.001], [0, 1]] * math.exp(0.001 * result.decay_rate)
    largest = max(np.linalg.norm(np.linalg.matrix_power(step, k), 2) for k in range(0, 10**6, 5000))
    assert result.worst_found["overshoot"] == pytest.approx(largest, rel=0.05)


def test_without_process_noise_only_the_kalman_filter_averages_for_ever(cli):
    text = cli("design", FAULTS / "no-process-noise.yaml").stdout
    assert "No process noise reaches `mass`" in text and "only `method: kalman` averages for ever" in text
    assert "as accurate as" not in text


def test_the_states_with_process_noise_are_still_compared(cli, tmp_path):
    keys = keys_of("no-process-noise") | {"noise": {"process": [0, 1]}}
    keys["plant"] = {"A": [[0, 0], [0, 0]], "states": ["mass", "level"]}
    keys["sensors"] = {"both": {"C": [[1, 0], [0, 1]], "interval": 1, "noise": 25}}
    (tmp_path / "two.yaml").write_text(yaml.safe_dump(keys))
    text = cli("design", "two.yaml").stdout
    assert "No process noise reaches `mass`." in text and "In the other states" in text


def test_a_design_meets_a_goal_for_peaks_that_given_gains_meet():
    assert obsdesign.verify(FAULTS / "peak-goal.yaml").verdict == "proven"
    peaks = designed("peak-goal").guarantee.peak
    assert peaks["soc"] <= 0.25 and peaks["bias"] <= 1


def test_a_design_for_peaks_reaches_the_peaks_of_the_design_without_bounds():
    keys = {"kind": "sporadic", "plant": {"A": [[0, 1], [-1, 0]], "C": [[1, 0]]}, "timing": {"interval": [0.2, 0.5]}}
    bounded = keys | {"bounds": {"process": 0.05, "measurement": 0.02}}
    plain = obsdesign.verify(bounded | {"gains": {"L": proven(keys).gains.L}}).guarantee.peak
    goals = {state: 1.03 * peak for state, peak in plain.items()}
    peaks = proven(bounded | {"goal": {"peak": goals}}).guarantee.peak
    assert all(peaks[state] <= goal for state, goal in goals.items())


def test_multipliers_under_which_the_error_grows_do_not_end_the_search():
    assert obsdesign.verify(designed("not-a-number"), rigorous=True).verdict == "proven"


def test_a_proposer_that_breaks_down_makes_way_for_the_next(monkeypatch):
    broken = []

    def breaking(*_):
        broken.append(True)
        yield np.linalg.cholesky(-np.eye(2))

    monkeypatch.setattr(design_accuracy, "peak_gains", breaking)
    spec = obsdesign.Sporadic(plant={"A": 0, "C": 1}, interval=(1, 2), bounds={"process": 0.1, "measurement": 0.3})
    assert proven(spec).guarantee.peak and broken


def test_when_all_proposers_fail_the_reason_is_that_of_one_that_gave_up():
    def failing(error):
        yield from ()
        raise error

    with pytest.raises(GiveUp, match="no bound"):
        list(in_turn([failing(FloatingPointError()), failing(GiveUp("no bound"))]))


@pytest.mark.parametrize("more", [0, 2], ids=["four sensors", "six sensors"])
def test_the_overshoot_under_many_sensors_is_near_the_worst_found(more):
    keys = keys_of("motor-heat")
    keys["sensors"] |= {f"spare{k}": keys["sensors"]["ntc_w"] | {"interval": [2, 3 + k]} for k in range(more)}
    result = proven(keys)
    assert result.guarantee.overshoot < 5 * result.worst_found["overshoot"]
    assert obsdesign.verify(result, rigorous=True).verdict == "proven"


def test_a_rounded_covariance_is_refused_with_its_cause_and_a_repair_that_works():
    with pytest.raises(InputError, match=r"rank 1 that rounding.*plant\.G, with 1 column") as refusal:
        obsdesign.load(FAULTS / "rounded-covariance.yaml")
    keys = keys_of("rounded-covariance")
    share = float(re.search(r"diagonal by ([\d.]+)%", str(refusal.value))[1]) / 100
    keys["noise"]["process"] = np.array(keys["noise"]["process"], dtype=float) * (1 + share * np.eye(2))
    assert share < 1e-4 and proven(keys).guarantee.std


@pytest.mark.parametrize("process", [[[1, 2], [2, 1]], [[1, 1], [0.999, 1]], [[0, 0.001], [0.001, 1]]])
def test_rounding_is_not_blamed_for_a_matrix_that_is_no_covariance(process):
    keys = keys_of("rounded-covariance")
    with pytest.raises(InputError, match="Make it symmetric and positive semidefinite"):
        obsdesign.design(keys | {"noise": {"process": process, "measurement": 1}})


def test_a_missed_goal_says_which_instant_counts_and_the_figure_after_a_sample():
    result = obsdesign.design(FAULTS / "std-before-the-sample.yaml")
    before = scipy.linalg.solve_discrete_are([[0.5]], [[1]], [[1]], [[0.01]]).item()
    after = math.sqrt(before * 0.01 / (before + 0.01))
    assert result.verdict == "refuted" and "just before a sample" in result.reason
    assert f"Just after a sample, the worst found is {after:.4g}." in result.reason


def test_the_figure_after_a_sample_is_for_the_sensor_that_leaves_the_least():
    sensors = {"coarse": {"C": 1, "interval": 1, "noise": 100}, "fine": {"C": 1, "interval": 2, "noise": 1e-4}}
    keys = {"plant": {"A": 0}, "sensors": sensors, "noise": {"process": 1}, "goal": {"std": {"x1": 0.5}}}
    reason = obsdesign.design(obsdesign.Sporadic(**keys, method="kalman")).reason
    assert "Just after a sample of `fine`, the worst found is 0.01." in reason


TRACKER = {"A": [[0, 1], [0, 0]], "C": [[1, 0]]}
NOISE = {"noise": {"process": [0, 1], "measurement": 1}}
PERIODIC = {"interval": 0.3, "max_dropouts": 4}
STEPPED = {"plant": {"dt": 0.1, "A": [[1, 0.1], [0, 1]], "C": [[1, 0]]}, "timing": {"interval": [0.1, 2.5]}}
TABLES = {
    "for a rate": (keys_of("table-edge"), [0.3, 0.6, 0.9]),
    "for noise": ({"plant": TRACKER, "timing": PERIODIC, "gain_steps": 4} | NOISE, 0.3 * np.arange(1, 6)),
    "geometric": ({"plant": TRACKER, "timing": PERIODIC, "gain_steps": "auto"} | NOISE, 0.3 * np.arange(1, 6)),
    "with jitter": (
        {"plant": TRACKER, "timing": {"interval": [1, 1.2], "max_dropouts": 1}, "gain_steps": 7},
        [1, 1.2, 2, 2.4],
    ),
    "in steps": (STEPPED | {"gain_steps": 4}, 0.1 * np.arange(1, 26)),
    "geometric, in steps": (STEPPED | {"gain_steps": "auto"} | NOISE, 0.1 * np.arange(1, 26)),
}


@pytest.mark.parametrize("case", TABLES)
def test_the_edges_of_a_table_are_clear_of_the_ends_of_the_allowed_gaps(case):
    keys, ends = TABLES[case]
    edges = [step.up_to for step in proven({"kind": "sporadic"} | keys).gains.by_gap[:-1]]
    assert min(abs(edge / end - 1) for edge, end in itertools.product(edges, ends)) > 0.01


def test_a_plant_that_is_too_large_for_timers_is_refused_in_little_memory():
    n = 60
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2.1 * np.eye(n)
    sensors = {f"at{k}": {"C": np.eye(n)[[k]], "interval": [0.5, 1], "noise": 1} for k in (0, n - 1)}
    tracemalloc.start()
    try:
        result = obsdesign.design(obsdesign.Sporadic(plant={"A": A}, sensors=sensors, noise={"process": 1}))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "60 coupled states with 2 sensors are too many" in result.reason
    assert peak < 200e6
