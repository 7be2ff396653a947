"""Real recordings, where they lie beside the checkout."""

import csv
import functools

import numpy as np
import pytest
import yaml
from filterpy.kalman import KalmanFilter
from scipy.linalg import block_diag, expm
from support import CONFIGS, ROOT
from tracks import rms

import obsdesign

LOGS = ROOT.parent / "shared" / "logs"
pytestmark = pytest.mark.skipif(not LOGS.is_dir(), reason="the recordings are not beside this checkout")


def keys(name):
    return yaml.safe_load((CONFIGS / "ship.yaml" if name == "ship-track" else LOGS / f"{name}.yaml").read_text())


@functools.cache
def kalman(name):
    return obsdesign.design(keys(name) | {"method": "kalman"})


def columns(path):
    with path.open() as stream:
        header, *rows = csv.reader(stream)
    table = dict(zip(map(str.lower, header), zip(*rows, strict=True), strict=True))
    return {name: np.array([float(x or "nan") for x in column]) for name, column in table.items()}


def velocity_error(result, path):
    table, data = obsdesign.run(result, path).table, columns(path)
    return rms(np.hypot(*(table[name] - data[f"reported_{name}"] for name in ("v_east", "v_north")))[20:])


@pytest.mark.parametrize("name", ["ship-outage", "ship-duplicates", "rocket"])
def test_the_kalman_filter_is_filterpys(name):
    plant, data = kalman(name).spec.sensed(), columns(LOGS / f"{name}.csv")
    C, R = np.vstack([own.C for own in plant.sensors]), block_diag(*(own.R for own in plant.sensors))
    outputs = np.transpose([data[output] for own in kalman(name).spec.output_names.values() for output in own])
    other, expected = KalmanFilter(4, len(C)), []
    other.P = np.array(kalman(name).gains.P0)
    for gap, y in zip(np.diff(data["time"], prepend=0), outputs, strict=True):
        both, own = expm(np.block([[plant.A, plant.W], [0 * plant.A, -plant.A.T]]) * gap), ~np.isnan(y)
        other.predict(F=both[:4, :4], Q=both[:4, 4:] @ both[:4, :4].T)
        other.dim_z = int(own.sum())
        other.update(y[own] if own.any() else None, R[np.ix_(own, own)], C[own])
        expected.append(other.x.ravel())
    found = np.transpose(list(obsdesign.run(kalman(name), LOGS / f"{name}.csv", initial="zero").table.values())[1:])
    assert (np.abs(found.astype(float) - expected) <= 1e-9 * np.abs(expected).max(axis=0)).all()


def test_fixed_gains_and_a_fitted_spec_are_as_accurate_as_the_given_filter(tmp_path):
    name = "ship-duplicates"  # the benchmark has all three ships
    fixed, log = obsdesign.design(keys(name) | {"method": "fixed"}), LOGS / f"{name}.csv"
    assert velocity_error(fixed, log) <= 1.25 * velocity_error(kalman(name), log)
    header, *rows = log.read_text().splitlines(keepends=True)
    (first := tmp_path / "first.csv").write_text("".join([header, *rows[: len(rows) // 2]]))
    (second := tmp_path / "second.csv").write_text("".join([header, *rows[len(rows) // 2 :]]))
    fitted = obsdesign.fit({"kind": "sporadic", "method": "kalman", "plant": keys("ship-track")["plant"]}, first)
    assert velocity_error(obsdesign.design(fitted), second) <= 1.15 * velocity_error(kalman(name), second)


def test_the_walk_stays_on_its_track_through_its_pauses():
    spec = keys("walk") | {"method": "fixed"}
    spec["sensors"]["position"]["interval"] = [1, 12]
    result, data = obsdesign.run(obsdesign.design(spec), LOGS / "walk.csv"), columns(LOGS / "walk.csv")
    assert np.hypot(result.table["p_east"] - data["east"], result.table["p_north"] - data["north"]).max() < 100
    assert result.details["run"]["gaps"]["outside"]["count"] == (np.diff(data["time"]) > 12).sum()


def test_the_gate_removes_the_rockets_spike():
    near = np.abs(columns(LOGS / "rocket.csv")["time"] - 30) < 0.2
    tables = [obsdesign.run(kalman("rocket"), LOGS / "rocket.csv", gate=gate).table for gate in (None, 5)]
    plain, gated = (np.ptp((table["height"] + table["baro_bias"])[near]) for table in tables)
    assert gated < 5 < 50 < plain
