"""Plants that move in steps."""

import functools

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from tracks import write

import obsdesign
from obsdesign import InputError

A, B, C = np.array([[0.98, 0.12, 0], [-0.12, 0.98, 0.05], [0, 0, 0]]), np.eye(3)[:, 2:], np.eye(1, 3)
PLANT, W = {"A": A, "B": B, "dt": 0.01}, np.diag([0.01, 0.02, 0.03])


@functools.cache
def designed(method, several):
    sensors = {"a": {"C": C, "interval": [0.02, 0.05], "noise": 0.5, "max_delay": 0.015}}
    sensors |= {"b": {"C": [0, 1, 0], "interval": [0.01, 0.02], "noise": 2}} if several else {}
    return obsdesign.design(obsdesign.Sporadic(plant=PLANT, sensors=sensors, noise={"process": W}, method=method))


@pytest.mark.parametrize("system", [control.ss(A, B, C, 0, 0.01), scipy.signal.dlti(A, B, C, [[0]], dt=0.01)])
def test_with_a_periodic_gap_the_gain_is_that_of_dlqe(system):
    result = obsdesign.design(obsdesign.Sporadic(plant=system, interval=0.01, noise={"process": W, "measurement": 0.5}))
    expected = control.dlqe(A, np.eye(3), C, W, 0.5)[0]
    np.testing.assert_allclose(result.details["predictor_form"]["L"], expected, atol=1e-4)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("method", ["fixed", "kalman"])
def test_run_follows_the_steps_and_its_deviations_stay_within_the_proven_ones(method, several, tmp_path):
    result, rng, x, rows = designed(method, several), np.random.default_rng(0), np.zeros(3), []
    sampled = set(np.cumsum(rng.choice([2, 5, 5, 5], 2000)).tolist())
    for k in range(4000):
        u, (a, b) = np.sin(k / 9), x[:2] + np.sqrt([0.5, 2]) * rng.standard_normal(2)
        rows.append([k / 100 + rng.uniform(0, 1e-3), a if k in sampled else np.nan, b if k % 2 else np.nan, u, *x])
        x = A @ x + B[:, 0] * u + np.sqrt(W) @ rng.standard_normal(3)
    time, a, b, u, *truth = np.transpose(rows)
    run = obsdesign.run(result, write(tmp_path / "log.csv", time=time, a=a, b=b, u1=u), std=True, initial="zero")
    assert run.details["run"]["covered"] and run.details["run"]["data_fit"]["a"] == pytest.approx(1, abs=0.07)
    for state, true in zip(("x1", "x2", "x3"), truth, strict=True):
        std = run.table[f"{state}.std"][300:]
        assert np.std((run.table[state] - true)[300:] / std) == pytest.approx(1, abs=0.15)
        assert 0.8 * result.guarantee.std[state] < std.max() <= result.guarantee.std[state]
    assert obsdesign.verify(result, rigorous=True).verdict == "proven"


def test_a_row_between_two_steps_is_not_covered():
    online = obsdesign.online(designed("kalman", False))
    for time in (0, 0.02, 0.045):
        online.step(time, {"a": 1})
    assert not online.report()["covered"] and online.report()["between_steps"]["first"] == [{"line": 3}]


def test_the_limit_is_a_whole_number_of_steps():
    """0.5 · 1.2ᵏ is below 1 for up to three steps."""
    spec = obsdesign.Sporadic(plant={"A": 1.2, "C": 1, "dt": 0.1}, interval=0.1, gains={"L": 0.5})
    found = obsdesign.limit(spec).limit
    assert (found.proven, found.refuted) == pytest.approx((0.3, 0.4))


@pytest.mark.parametrize(
    ("A", "C", "interval", "verdict"),
    [
        ([[0, 1], [-1, 0]], [1, 0], [1, 2], "refuted"),
        ([[0, 1], [-1, 0]], [1, 0], [0.5, 1.5], "proven"),
        ([[-1.1, 0], [0, 0.5]], [0, 1], [1, 2], "refuted"),
        ([[-0.9, 0], [0, 1.5]], [0, 1], [1, 2], "proven"),
    ],
)
def test_hidden_modes_are_judged_by_their_size(A, C, interval, verdict):
    assert obsdesign.design(obsdesign.Sporadic(plant={"A": A, "C": C, "dt": 1}, interval=interval)).verdict == verdict


def test_fit_finds_the_noise_of_a_step(tmp_path):
    rng, steps = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).integers(1, 4, 1500))
    y = np.cumsum(0.5 * rng.standard_normal(5000))[steps] + rng.standard_normal(1500)
    log = write(tmp_path / "log.csv", time=steps / 100, y1=y)
    spec = obsdesign.fit({"kind": "sporadic", "plant": {"A": 1, "C": 1, "dt": 0.01}}, log).spec
    assert spec.timing.interval == (0.01, 0.03) and spec.noise.process.item() == pytest.approx(0.25, rel=0.2)


@pytest.mark.parametrize(
    ("system", "interval", "dt", "a"),
    [
        ({"Ts": 0.01}, "0.01", 0.01, 0.5),
        ({"Ts": 10, "TimeUnit": "milliseconds"}, "[10 ms, 30 ms]", 0.01, 0.5),
        ({"Ts": 10, "TimeUnit": "milliseconds"}, "[0.01, 0.03]", 0.01, 0.5),
        ({"Ts": 10, "TimeUnit": "milliseconds"}, "[10, 30]", 10, 0.5),
        ({"Ts": 0, "TimeUnit": "minutes"}, "[30 s, 1 min]", None, 0.5 / 60),
        ({"Ts": 0, "TimeUnit": "minutes"}, "[0.5, 1]", None, 0.5),
    ],
)
def test_a_mat_file_brings_its_step_and_its_time_unit(tmp_path, system, interval, dt, a):
    scipy.io.savemat(tmp_path / "m.mat", {"sys": {"A": 0.5, "B": 0.5, "C": 1, "G": 9.81, **system}})
    (path := tmp_path / "rig.yaml").write_text(f"kind: sporadic\nplant: m.mat\ntiming: {{interval: {interval}}}")
    plant = obsdesign.load(path).plant
    assert (plant.dt, plant.A.item(), plant.B.item(), plant.G) == (dt, a, a, None)


def test_a_step_of_no_length_is_refused_and_so_is_a_discrete_plant_of_another_kind():
    with pytest.raises(InputError, match="no length for its step"):
        obsdesign.Sporadic(plant=control.ss(A, B, C, 0, True), interval=1)
    with pytest.raises(InputError, match="only the kind `sporadic`"):
        obsdesign.SampledNetwork(plant=control.ss(A, B, C, 0, 0.1), agents={"a": {"C": C}}, interval=1)


def test_a_plain_zero_is_a_d_of_any_shape():
    spec = obsdesign.Sporadic(plant={"A": A, "B": np.eye(3), "C": np.eye(2, 3), "D": 0}, interval=1)
    assert spec.matrices[2].tolist() == [[0, 0, 0]] * 2
