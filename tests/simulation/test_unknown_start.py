"""Without noise.initial, the unknown first error must not blind the data check or the standard deviations."""

import numpy as np
import pytest
from support import FAULTS

import obsdesign

SLOW = {"plant": {"A": 0, "C": 1}, "timing": {"interval": 1}, "noise": {"process": 1e-8, "measurement": 1}}


@pytest.fixture(scope="module")
def slow():
    return obsdesign.design(obsdesign.Sporadic(**SLOW))


def stepped(source, values, **options):
    estimator, table = obsdesign.online(source, **options), []
    for time, value in enumerate(values):
        table.append([estimator.step(time, [value])[0], estimator.std[0]])
    return estimator, np.array(table)


def test_a_log_that_fits_the_model_is_seen_to_fit():
    result = obsdesign.run(obsdesign.design(FAULTS / "one-lost-sample.yaml"), FAULTS / "no-lost-sample.csv", std=True)
    report, table = result.details["run"], result.table
    assert report["data_fit"]["baro"] == pytest.approx(1, abs=0.05) and not report["findings"]
    assert table["height.std"][np.searchsorted(table["time"], 45)] == pytest.approx(0.06, rel=0.15)


def test_slow_gains_do_not_hide_a_misfit():
    plant = {"A": [[0, 1], [0, 0]], "C": [[1, 0]]}
    gains = obsdesign.design(
        obsdesign.Sporadic(**SLOW | {"plant": plant, "noise": {"process": [0, 1e-12], "measurement": 1}})
    )
    values = np.random.default_rng(0).standard_normal(300) + 40 * (np.arange(300) > 150)
    assert not stepped(gains, values)[0].report()["fits"]


@pytest.mark.parametrize("first_error", [0.0, 30.0])
def test_the_std_shows_what_is_left_of_the_first_error(slow, first_error):
    estimator, table = stepped(slow, np.random.default_rng(1).standard_normal(400), initial=[first_error])
    error, std = np.abs(table[-1])
    assert estimator.report()["fits"]
    assert std == pytest.approx(error, rel=0.02) if first_error else std < 0.1


def test_a_whole_log_gives_what_single_steps_give(tmp_path):
    """The Kalman filter beside the gains stops within the log, at the same row either way."""
    gains = obsdesign.design(obsdesign.Sporadic(**SLOW | {"noise": {"process": 0.01, "measurement": 1}}))
    values = np.random.default_rng(2).standard_normal(400)
    (tmp_path / "log.csv").write_text("time,y1\n" + "".join(f"{k},{y!r}\n" for k, y in enumerate(values.tolist())))
    ran = obsdesign.run(gains, tmp_path / "log.csv", initial=[20], std=True)
    estimator, table = stepped(gains, values, initial=[20])
    np.testing.assert_allclose(np.column_stack([ran.table["x1"], ran.table["x1.std"]]), table, rtol=1e-8, atol=1e-12)
    assert ran.details["run"]["data_fit"] == pytest.approx(estimator.report()["data_fit"])


def test_with_a_stated_first_error_the_std_is_exact():
    spec = obsdesign.Sporadic(**SLOW | {"noise": {"process": 0.5, "measurement": 2, "initial": 9}}, gains={"L": 0.25})
    variance, expected = 9 - 0.5, []
    for _ in range(10):
        variance = 0.75**2 * (variance + 0.5) + 0.25**2 * 2
        expected.append(variance**0.5)
    np.testing.assert_allclose(stepped(spec, np.zeros(10), initial="zero")[1][:, 1], expected)


def test_a_kalman_filter_that_a_sample_places_forgets_a_small_stated_error():
    spec = obsdesign.Sporadic(**SLOW | {"noise": {"process": 0.5, "measurement": 4, "initial": 1e-4}}, method="kalman")
    estimate, std = stepped(obsdesign.design(spec), [1000.0])[1][0]
    assert (estimate, std) == pytest.approx((1000, 2), rel=1e-3)
