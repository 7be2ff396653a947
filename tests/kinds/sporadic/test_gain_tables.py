"""Tables of gains by gap, and gains for outages, beside the Kalman filter."""

import functools

import numpy as np
import pytest
from support import config, solved
from tracks import PLANT, designed, jittered, rms, track, tracker, write

import obsdesign
from obsdesign import InputError

WIDE = {"interval": (0.0, 12.0), "usual_gap": 1.0}


def speed_error(result, path, truth, rows=slice(20, None)):
    return rms((obsdesign.run(result, path).table["speed"] - truth[:, 1])[rows])


def test_a_table_is_as_accurate_as_the_kalman_filter_with_repeated_stamps_and_long_gaps(tmp_path):
    gaps = np.random.default_rng(0).choice([0, 0.2, 1, 1.1, 0.9, 4, 11], 1500, p=[0.1, 0.1, 0.3, 0.2, 0.2, 0.08, 0.02])
    times, truth, y = track(gaps)
    log, table = write(tmp_path / "log.csv", time=times, gps=y), designed(**WIDE)
    edges = np.array([step.up_to for step in table.gains.by_gap])
    assert 1.2 < min(edges[1:] / edges[:-1]) <= max(edges[1:] / edges[:-1]) < 1.4
    assert speed_error(table, log, truth) < 1.1 * speed_error(designed("kalman", **WIDE), log, truth)
    assert obsdesign.run(table, log).details["run"]["covered"]
    assert obsdesign.verify(table, rigorous=True).verdict == "proven"


def test_one_gain_is_kept_where_it_costs_nothing():
    gains = designed(interval=(0.95, 1.05)).gains
    assert gains.by_gap is None and gains.L["gps"].shape == (2, 1)


def test_the_form_with_plant_c_keeps_one_gain_and_says_when_a_table_would_pay():
    assert solved("ship").gains.L.shape == (4, 2)
    assert any("gain_steps: auto" in note for note in solved("ship").notes)
    keys = {"plant": PLANT | {"C": [1, 0]}, "noise": {"process": [0, 0.1], "measurement": 4}}
    assert not any(
        "gain_steps" in note for note in obsdesign.design(obsdesign.Sporadic(**keys, interval=(1, 1.1))).notes
    )
    table = obsdesign.design(obsdesign.Sporadic(**keys, interval=(0.2, 8), gain_steps="auto"))
    assert len(table.gains.by_gap) > 8 and table.gain_file().as_dict()["format"] == "obsdesign-gains/2"


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"gain_steps": "many"}, "or `auto`"), ({"gain_steps": "auto", "method": "kalman"}, "fixed gains of one sensor")],
)
def test_bad_steps_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        config("ship").replace(**change)


def test_a_usual_gap_must_be_allowed():
    with pytest.raises(InputError, match="usual_gap is 9, outside the interval"):
        tracker(usual_gap=9)


def test_after_outages_the_estimate_recovers_as_the_kalman_filters_does(tmp_path):
    gaps = jittered(600)
    gaps[30::10] = np.geomspace(3, 3000, 57)
    times, truth, y = track(gaps)
    log = write(tmp_path / "log.csv", time=times, gps=y)
    assert speed_error(designed(), log, truth) < 1.5 * speed_error(designed("kalman"), log, truth)
    without = designed().spec.with_gains(designed().gains.as_dict() | {"recovery": None})
    assert speed_error(without, log, truth) > 20 * speed_error(designed(), log, truth)
    online = obsdesign.online(designed())
    steps = [online.step(time, [value]) for time, value in zip(times, y, strict=True)]
    np.testing.assert_allclose(np.array(steps)[:, 1], obsdesign.run(designed(), log).table["speed"], atol=1e-8)


@functools.cache
def two_sensors(method):
    sensors = {
        "gps": {"C": [1, 0], "interval": (0.5, 1.5), "noise": 4},
        "wheel": {"C": [0, 1], "interval": (0.5, 1.5), "noise": 1},
    }
    return obsdesign.design(
        obsdesign.Sporadic(plant=PLANT, sensors=sensors, noise={"process": [0, 0.1]}, method=method)
    )


def test_one_of_several_sensors_recovers_from_its_outage(tmp_path):
    times, truth, y = track(jittered(2000))
    wheel = truth[:, 1] + np.random.default_rng(1).standard_normal(2000)
    y[np.arange(2000) % 200 > 20] = np.nan
    log, back = write(tmp_path / "log.csv", time=times, gps=y, wheel=wheel), slice(200, None, 200)
    errors = [(obsdesign.run(two_sensors(m), log).table["position"] - truth[:, 0])[back] for m in ("fixed", "kalman")]
    assert rms(errors[0]) < 1.2 * rms(errors[1])


@pytest.mark.parametrize("result", [designed, lambda: two_sensors("fixed"), lambda: solved("ship")])
def test_a_recovery_gain_on_an_allowed_gap_is_judged_like_any_other(result, tmp_path):
    content = result().gain_file().as_dict()
    first = next(iter(content["gains"]["recovery"].values()))[0]
    first.update(above=first["above"] * 0.9, L=(5 * np.array(first["L"])).tolist())
    (path := tmp_path / "forged.yaml").write_text(obsdesign.files.documents.to_yaml(content))
    assert obsdesign.verify(path).verdict != "proven"


def test_own_gains_for_several_sensors_with_a_recovery_on_an_allowed_gap_are_undecided():
    gains = two_sensors("fixed").gains.as_dict()
    gains["recovery"] = {"gps": [{"above": 1.4, "L": gains["L"]["gps"]}]}
    result = obsdesign.verify(two_sensors("fixed").spec.with_gains(gains))
    assert result.verdict == "undecided" and "gains.recovery.gps" in result.reason
