"""What `run` says about the data: the fit, standard deviations, outliers, angles and stated accuracies."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from support import FROZEN, solved
from tracks import PLANT, designed, jittered, motion, rms, track, write

import obsdesign
from obsdesign import InputError

methods = pytest.mark.parametrize("method", ["fixed", "kalman"])


def kinds(result):
    return [finding["kind"] for finding in result.details["run"]["findings"]]


@methods
def test_data_from_the_model_fits_and_its_errors_have_the_stated_deviations(method, tmp_path):
    times, truth, y = track(jittered(5000))
    result = obsdesign.run(designed(method), write(tmp_path / "log.csv", time=times, gps=y), std=True, strict=True)
    assert result.exit_code == 0 and result.reason.startswith("the guarantee covers this log")
    assert result.details["run"]["data_fit"]["gps"] == pytest.approx(1, abs=0.03)
    for k, state in enumerate(PLANT["states"]):
        assert rms((result.table[state] - truth[:, k]) / result.table[f"{state}.std"]) == pytest.approx(1, abs=0.06)
        assert result.table[f"{state}.std"][50:].max() <= result.guarantee.std[state]


def test_the_kalman_filter_is_filterpys_with_an_accuracy_for_each_sample(tmp_path):
    sizes = np.random.default_rng(0).uniform(0.2, 2, 700)
    gaps = np.where(np.arange(700) == 300, 5000.0, jittered(700))
    times, _, y = track(gaps, std=sizes)
    log = write(tmp_path / "log.csv", time=times, gps=y, **{"gps.std": sizes})
    table, other, expected = (
        obsdesign.run(designed("kalman"), log, initial="zero", std=True).table,
        KalmanFilter(2, 1),
        [],
    )
    other.H, other.P = np.eye(1, 2), np.array(designed("kalman").gains.P0)
    for gap, value, size in zip(np.diff(times, prepend=times[0]), y, sizes, strict=True):
        other.F, other.Q = motion(gap)
        other.predict()
        other.update(value, R=size**2)
        expected.append([*other.x.ravel(), *np.sqrt(other.P.diagonal())])
    np.testing.assert_allclose(np.transpose(list(table.values())[1:]), expected, rtol=1e-8, atol=1e-8)


@methods
def test_a_stated_accuracy_worse_than_the_specs_is_not_covered(method):
    online = obsdesign.online(designed(method))
    for time, size in enumerate([1.0, 2.0, None, 0]):
        online.step(time, {"gps": 1, "gps.std": size})
    assert online.report()["covered"]
    online.step(4, {"gps": 1, "gps.std": 2.1})
    assert not online.report()["covered"] and online.report()["noisier"]["first"] == [{"line": 5, "sensor": "gps"}]


@methods
@pytest.mark.parametrize("kind", ["noise_understated", "model", "outliers", "time_unit"])
def test_a_misfit_is_named_and_strict_exits_3(method, kind, cli, tmp_path):
    times, _, y = track(jittered(400), std=8.0 if kind == "noise_understated" else 2.0)
    y += 300 * np.sin(times / 8) * (kind == "model") + 90 * (np.arange(400) % 130 == 129) * (kind == "outliers")
    write(tmp_path / "log.csv", time=times * (1000 if kind == "time_unit" else 1), gps=y)
    designed(method).save(tmp_path / "g.yaml")
    found = cli("run", "g.yaml", "log.csv", "--strict", "--json")
    assert (found.exit_code, [own["kind"] for own in found.json["run"]["findings"]]) == (3, [kind])
    assert "--log-unit ms" in found.json["notes"][0] or kind != "time_unit"
    plain = cli("run", "g.yaml", "log.csv")
    assert plain.exit_code == 0 and "does not cover this log" in plain.stdout.splitlines()[0]


def test_divergence_is_named_though_the_spec_has_no_noise(tmp_path):
    spec = obsdesign.Sporadic(plant=PLANT | {"C": [1, 0]}, interval=(0.5, 1), gains={"L": [0.8, 0.5]})
    times, _, y = track(np.full(30, 8.0))
    assert kinds(obsdesign.run(spec, write(tmp_path / "log.csv", time=times, y1=y))) == ["diverged"]


@methods
def test_a_rejected_sample_is_a_lost_one(method, tmp_path):
    times, _, y = track(jittered(120))
    lost = obsdesign.run(
        designed(method), write(tmp_path / "a.csv", time=times, gps=np.where(times == times[60], np.nan, y))
    )
    y[60] += 600
    gated = obsdesign.run(designed(method), write(tmp_path / "b.csv", time=times, gps=y), gate=5)
    np.testing.assert_allclose(gated.table["speed"], lost.table["speed"], atol=1e-10)
    assert [place["line"] for place in gated.details["run"]["rejected"]["first"]] == [62]
    assert gated.details["run"]["gaps"] == lost.details["run"]["gaps"]


@methods
def test_the_gate_does_not_shut_out_a_real_change(method, tmp_path):
    times, truth, y = track(jittered(120))
    result = obsdesign.run(designed(method), write(tmp_path / "a.csv", time=times, gps=y + 1e4 * (times > 40)), gate=4)
    assert abs(result.table["position"][-1] - truth[-1, 0] - 1e4) < 6


@methods
def test_a_wrapped_angle_gives_the_estimates_of_the_unwrapped_one(method, tmp_path):
    times, _, y = track(jittered(300))
    y += 5 * times
    file = designed(method).gain_file()
    sensor = dict(file.spec.sensors["gps"]) | {"wraps": {"gps": 360}}
    wrapped = obsdesign.verify(file.spec.replace(sensors={"gps": sensor}, gains=file.gains))
    found = obsdesign.run(wrapped, write(tmp_path / "a.csv", time=times, gps=y % 360))
    expected = obsdesign.run(file, write(tmp_path / "b.csv", time=times, gps=y))
    assert np.ptp(y) > 720 and "half its period" in found.guarantee.assumptions[0]
    np.testing.assert_allclose(found.table["position"], expected.table["position"], atol=1e-8)
    obsdesign.export(wrapped, output=tmp_path / "rig.c")
    assert "half its period" in " ".join((tmp_path / "rig.h").read_text().replace("*", "").split())


def test_a_late_row_leaves_the_deviations_of_the_sorted_log(tmp_path):
    times, _, y = track(jittered(60))
    order = np.r_[0:30, 32, 30, 31, 33:60]
    runs = [
        obsdesign.run(designed(), write(tmp_path / "a.csv", time=times[own], gps=y[own]), std=True, reorder=True)
        for own in (order, np.arange(60))
    ]
    np.testing.assert_allclose(*(run.table["speed.std"][32:] for run in runs))


def test_what_needs_noise_is_refused_without_it(tmp_path):
    for gains in (solved("oscillator"), FROZEN / "switched.gains.yaml"):
        for option in ({"std": True}, {"gate": 5}):
            with pytest.raises(InputError, match="with its noise"):
                obsdesign.run(gains, tmp_path / "log.csv", **option)
    with pytest.raises(InputError, match="above 0"):
        obsdesign.online(designed(), gate=0)


def test_the_picture_and_the_progress_of_a_long_log(tmp_path):
    times, _, y = track(np.where(np.arange(9000) == 5000, 60, jittered(9000)))
    log, said = write(tmp_path / "log.csv", time=times, gps=y), []
    obsdesign.run(designed(), log, plot=tmp_path / "run.svg", progress=said.append)
    assert said[-1] == "9000 rows, 100/100"
    assert all(
        word in (tmp_path / "run.svg").read_text() for word in ("not covered", "proven interval", "speed", "2 std")
    )
