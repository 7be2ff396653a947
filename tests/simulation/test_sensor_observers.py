"""Several sensors, holdoffs and the Kalman filter on logs, against filters written out by hand."""

import functools
import runpy

import numpy as np
import pytest
import scipy.io
from scipy.linalg import expm

import obsdesign
from obsdesign.kinds.sporadic import KIND
from obsdesign.numerics.discretisation import Discretisation
from obsdesign.simulation.estimator import Estimator

A, B = np.array([[0, 1, 0], [-2, -0.3, 1], [0, 0, -0.5]]), np.array([[0.0], [1], [0]])
C, D = np.array([[1.0, 0, 0], [0, 1, 0], [1, 0, 1]]), np.array([[0.0], [0.5], [-1]])
W, P0 = np.diag([0, 0.2, 0.1]), np.diag([1.0, 2, 3])
R = np.array([[0.3, 0, 0], [0, 0.2, 0.1], [0, 0.1, 0.4]])
L = np.array([[0.5, 0.1, 0.2], [0.2, 0.4, 0], [0, 0.1, 0.3]])
OWN, START = {"a": [0], "b": [1, 2]}, np.array([1.0, -1, 2])
LAWS = {
    "kalman": {"method": "kalman", "gains": {"P0": P0}},
    "fixed": {"gains": {"L": {name: L[:, own] for name, own in OWN.items()}}},
    "holdoff": {"gains": {"L": {name: L[:, own] for name, own in OWN.items()}, "holdoff": {"a": 0.25, "b": 0.4}}},
}


def stepper(law, initial=START):
    sensors = {
        name: {"C": C[own], "D": D[own], "noise": R[np.ix_(own, own)], "interval": (0, 9), "max_delay": delay}
        for (name, own), delay in zip(OWN.items(), (0.1, 0.5), strict=True)
    }
    spec = obsdesign.Sporadic(plant={"A": A, "B": B}, sensors=sensors, noise={"process": W}, **LAWS[law])
    return Estimator(KIND.observer(spec, spec.gains), spec.max_delay, initial)


def data(count=80, shortest=0.0):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((count, 4))
    for columns in (*OWN.values(), [3]):
        rows[np.ix_(rng.random(count) < 0.35, columns)] = np.nan
    return np.cumsum(rng.uniform(shortest, 0.3, count)), rows


def van_loan(A, W, gap):
    n, both = len(A), expm(np.block([[A, W], [0 * A, -A.T]]) * gap)
    return both[:n, :n], both[:n, n:] @ both[:n, :n].T


def by_hand(law, times, rows):
    x, P, u, now, last, found = START, P0, np.zeros(1), times[0], {}, []
    for time, row in zip(times, rows, strict=True):
        F, Q = van_loan(A, W, time - now)
        x = expm(np.block([[A, B], [np.zeros((1, 4))]]) * (time - now))[:3] @ np.append(x, u)
        P, now, u = F @ P @ F.T + Q, time, u if np.isnan(row[3]) else row[3:]
        for name, outputs in OWN.items():
            own = [c for c in outputs if not np.isnan(row[c])]
            if own and time - last.get(name, -np.inf) >= LAWS[law]["gains"].get("holdoff", {}).get(name, 0):
                K = P @ C[own].T @ np.linalg.inv(C[own] @ P @ C[own].T + R[np.ix_(own, own)])
                x = x + (K if law == "kalman" else L[:, own]) @ (row[own] - C[own] @ x - D[own] @ u)
                P = P - K @ C[own] @ P
                last |= {name: time} if own == outputs else {}
        found.append(x)
    return np.array(found)


def fed(estimator, times, rows):
    lines = range(1, len(times) + 1)
    return estimator.estimates(estimator.feed(times, rows, lines), lines)


@pytest.mark.parametrize("law", LAWS)
def test_blocks_and_single_steps_follow_the_law(law):
    times, rows = data()
    rows[[10, 30], 1:3] = [np.nan, 0.7]
    expected, online = by_hand(law, times, rows), stepper(law)
    np.testing.assert_allclose(fed(stepper(law), times, rows), expected, atol=1e-11)
    np.testing.assert_allclose([online.step(*pair) for pair in zip(times, rows, strict=True)], expected, atol=1e-11)
    assert online.report()["incomplete"]["first"] == [{"line": 11, "sensor": "b"}, {"line": 31, "sensor": "b"}]
    assert not online.report()["covered"]


@pytest.mark.parametrize("law", LAWS)
def test_a_row_per_sensor_in_any_order_and_late_ends_at_the_same_estimate(law):
    times, rows = data()
    messages = [
        (time + delay, time, np.where(np.isin(range(4), columns), row, np.nan))
        for time, row in zip(times, rows, strict=True)
        for columns, delay in (([3], 0), (OWN["b"], 0.01), (OWN["a"], 0.4))
    ]
    online = stepper(law)
    for _, time, row in sorted(messages, key=lambda message: message[0]):
        online.step(time, row)
    np.testing.assert_allclose(online.estimate, by_hand(law, times, rows)[-1], atol=1e-11)


def test_each_sensor_has_its_own_delay_and_gaps():
    online = stepper("fixed")
    online.step(0, {"a": 1, "b.y1": 1, "b.y2": 1})
    online.step(1, {"b.y1": 1, "b.y2": 1}, arrival=1.25)
    online.step(2, {"a": 1}, arrival=2.25)
    report = online.report()
    assert report["beyond_max_delay"]["first"] == [{"line": 3, "delay": 0.25, "sensor": "a", "max_delay": 0.1}]
    assert {name: own["longest"] for name, own in report["gaps"]["by_sensor"].items()} == {"a": 2, "b": 1}


def scalar(gains, interval=(0, 9)):
    spec = obsdesign.Sporadic(plant={"A": [[0]], "C": [[1]]}, interval=interval, gains=gains)
    return Estimator(KIND.observer(spec, spec.gains), initial=np.zeros(1))


def test_a_table_of_gains_goes_by_the_gap_since_the_last_used_sample():
    online = scalar({"by_gap": [{"up_to": 1, "L": [[0.5]]}, {"up_to": 9, "L": [[1]]}], "holdoff": {"sample": 0.75}})
    found = [online.step(time, [y])[0] for time, y in ((0, 8), (0.5, 99), (1.25, 2), (2, 4))]
    assert found == [4, 4, 2, 3]


@pytest.mark.parametrize(("origin", "shortest"), [(0.0, 0.0), (1.7e9, 0.1)])
def test_rounding_does_not_hold_off_a_gap_that_equals_the_holdoff(origin, shortest):
    online = scalar({"L": [[1]], "holdoff": {"sample": 0.1}}, (shortest, 1))
    assert [online.step(origin + k / 10, [k])[0] for k in range(30)] == list(range(30))


@pytest.mark.parametrize("law", LAWS)
def test_first_samples_place_the_estimate_however_far_away_it_is(law):
    x, online = np.array([5e6, -3e3, 7e4]), stepper(law, None)
    y = C @ x + D @ [2.0]
    assert np.isnan(online.step(0, {"u1": 2})).all()
    online.step(1, {"b.y1": y[1], "b.y2": y[2]})
    np.testing.assert_allclose(online.step(1, {"a": y[0]}), x, rtol=1e-10)
    expected = online.predict(2)[0]
    assert 0 < online.step(2, {"a": expected + 100})[0] - expected < 90  # later samples only correct it


def test_the_noise_of_a_gap_is_exact_for_short_long_and_stiff_ones():
    for gaps in (np.array([0, 1e-9, 0.3, 0.3, 7]), np.linspace(0, 3, 200)):
        for gap, *found in zip(gaps, *Discretisation(A, W).stacks(gaps), strict=True):
            np.testing.assert_allclose(found, van_loan(A, W, gap), atol=1e-12)
    rates, gap = np.array([1e6, 1e-3]), 1e3
    Q = Discretisation(-np.diag(rates), np.eye(2)).at(gap)[1]
    np.testing.assert_allclose(Q, np.diag(-np.expm1(-2 * rates * gap) / (2 * rates)), rtol=1e-11)
    Q = Discretisation(np.eye(2, k=1), np.diag([0.0, 1])).at(gap)[1]
    np.testing.assert_allclose(Q, [[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]], rtol=1e-12)


@functools.cache
def proven(law):
    sensors = {"a": {"C": [[1]], "interval": (0.5, 1), "noise": 1, "max_delay": 0.25}}
    sensors |= {"b": {"C": [[1]], "interval": (0.5, 2), "noise": 2}} if law in ("kalman", "several") else {}
    gains = {"L": {name: [[0.5]] for name in sensors}} | ({"holdoff": {"a": 0.6}} if law == "holdoff" else {})
    keys = {"method": "kalman"} if law == "kalman" else {"gains": gains}
    spec = obsdesign.Sporadic(plant={"A": [[-0.1]]}, sensors=sensors, noise={"process": 1}, **keys)
    result = obsdesign.design(spec) if law == "kalman" else obsdesign.verify(spec)
    assert result.verdict == "proven"
    return result


@pytest.mark.parametrize("law", ["kalman", "several"])
def test_run_names_the_sensor_that_leaves_the_spec(law, tmp_path):
    (log := tmp_path / "log.csv").write_text("time,arrival,a,b\n0,0,3,\n1,1.1,3,3\n2.5,2.7,3,\n")
    result = obsdesign.run(proven(law), log)
    notes = " ".join(result.notes)
    assert "line 4 (`a`: 1.5, not in [0.5, 1])" in notes
    assert "line 3 (`b`: 0.1, above 0)" in notes
    assert "The gaps of `a` range from 1 to 1.5. `b` has fewer than two samples." in notes
    assert result.table["x1"][0] == pytest.approx(3)


@pytest.mark.parametrize("law", ["kalman", "several"])
def test_the_mat_file_holds_the_sensors(law, tmp_path):
    obsdesign.export(proven(law), output=tmp_path / "rig.mat")
    stored = scipy.io.loadmat(tmp_path / "rig.mat", simplify_cells=True)
    assert stored["guarantee"]["std"]["x1"] == proven(law).guarantee.std["x1"]
    assert stored["spec"]["sensors"]["a"]["max_delay"] == 0.25
    assert stored["P0"] == proven(law).gains.P0.item() if law == "kalman" else stored["gains"]["L"]["a"] == 0.5


@pytest.mark.parametrize("law", ["one", "holdoff"])
def test_one_named_sensor_is_exported_as_code(law, tmp_path):
    for name in ("rig.c", "rig.py"):
        obsdesign.export(proven(law), output=tmp_path / name)
    assert "max_delay of `a`: 0.25" in (tmp_path / "rig.h").read_text()
    exported, online = (
        runpy.run_path(str(tmp_path / "rig.py"))["Observer"](),
        obsdesign.online(proven(law), initial=[0]),
    )
    online.step(0)
    for time in (0.5, 1, 1.5, 2):
        np.testing.assert_allclose(exported.step(0.5, {"a": time}), online.step(time, {"a": time}))
