"""The observer that `run`, `online` and exported code execute is the one that was proven."""

import csv
import math
from decimal import Decimal

import numpy as np
import pytest
from end_to_end.observers import Compiled, Row
from generated import build, feed, in_c, in_python, languages, needs_compiler
from support import FAULTS

import obsdesign
from obsdesign.model.rules import StepClock, whole_turns

TICKING = r"""
#include <stdio.h>
#include "rig.h"
int main(void)
{
    int rate;
    while (scanf("%d.0", &rate) == 1) {
        rig_state state;
        float row[RIG_CHANNELS];
        int flagged = 0;
        rig_init(&state, NULL);
        for (int k = 1; k <= 101; k++) {
            for (int i = 0; i < rate + (k == 101) * (rate / 500); i++) rig_predict(&state, 1.0f / (float)rate);
            row[0] = (float)k;
            flagged += (rig_correct(&state, row) == RIG_GAP_NOT_COVERED) * (k == 101 ? 1000 : 1);
        }
        printf("%d\n", flagged);
    }
    return 0;
}
"""


def rows_of(name):
    with (FAULTS / name).open() as file:
        return [{key: float(text or "nan") for key, text in row.items()} for row in csv.DictReader(file)]


def test_a_late_first_angle_is_unwrapped_again():
    result = obsdesign.run(FAULTS / "late-angle.yaml", FAULTS / "late-angle.csv", reorder=True)
    assert result.table["rate"][-1] == pytest.approx(2)


def test_half_a_turn_goes_down():
    assert whole_turns(np.array([-180.0, 180.0, 540.0]), np.full(3, 360.0)).tolist() == [0, 1, 2]


def test_a_stored_table_with_an_edge_at_a_gap_is_not_proven():
    assert obsdesign.verify(FAULTS / "table-edge.gains.yaml").verdict != "proven"


def test_a_designed_table_converges_on_decimal_stamps():
    result = obsdesign.run(obsdesign.design(FAULTS / "table-edge.yaml"), FAULTS / "table-edge.csv", initial="zero")
    assert result.verdict == "proven" and result.details["run"]["covered"]
    assert result.table["x1"][-1] == pytest.approx(rows_of("table-edge.csv")[-1]["y1"], abs=1e-9)


@pytest.mark.parametrize(("beside", "is_proven"), [(1e-16, False), (5e-4, False), (2e-3, True)])
@pytest.mark.parametrize("side", ["below", "above"])
def test_a_wild_gain_counts_within_the_margin_of_an_allowed_gap(side, beside, is_proven):
    table = {
        "below": [{"up_to": math.nextafter(1 - beside, 0), "L": 100}, {"up_to": 5, "L": 0.9}],
        "above": [{"up_to": math.nextafter(2 * (1 + beside), 3), "L": 0.9}, {"up_to": 5, "L": 100}],
    }
    spec = obsdesign.Sporadic(plant={"A": 0, "C": 1}, timing={"interval": [1, 2]}, gains={"by_gap": table[side]})
    assert (obsdesign.verify(spec, time_limit=5).verdict == "proven") == is_proven


def test_a_gain_between_the_holdoff_that_runs_and_the_stated_one_is_not_proven():
    assert obsdesign.verify(FAULTS / "holdoff-sliver.yaml").verdict != "proven"


def test_a_gap_that_could_take_another_gain_is_never_covered():
    """At such time stamps the rounding of a gap exceeds the margin that the proofs allow for."""
    estimator = obsdesign.online(obsdesign.Sporadic(plant={"A": 0, "C": 1}, timing={"interval": 1e-4}, gains={"L": 1}))
    for time in (1.7e9, 1.7e9 + 1.005e-4):
        estimator.step(time, [0.0])
    assert estimator.report()["gaps"]["outside"]["count"] == 1


@pytest.fixture(scope="module")
def stepping():
    """The design, the log with ten rows in each step, and the estimates of the same log with one."""
    result, rows = obsdesign.design(FAULTS / "rows-within-a-step.yaml"), rows_of("rows-within-a-step.csv")
    estimator = obsdesign.online(result, initial="zero")
    expected = np.array([estimator.step(row["time"], [row["y1"], row["u1"]]) for row in rows[::10]])
    assert np.abs(expected).max() > 0.1
    return result, rows, expected


def test_a_discrete_model_steps_when_rows_come_within_a_step(stepping):
    result, _, expected = stepping
    ran = obsdesign.run(result, FAULTS / "rows-within-a-step.csv", initial="zero")
    assert ran.details["run"]["covered"]
    np.testing.assert_allclose(np.column_stack([ran.table["x1"], ran.table["x2"]])[::10], expected, atol=1e-12)


@languages
def test_exported_code_steps_when_rows_come_within_a_step(stepping, run, tmp_path):
    result, rows, expected = stepping
    steps = [(0.001 * (k > 0), [row["y1"], row["u1"]]) for k, row in enumerate(rows)]
    statuses, estimates = run(result, tmp_path, [0, 0], steps)
    assert not any(statuses)
    np.testing.assert_allclose(estimates[::10], expected, atol=1e-12)


@pytest.mark.parametrize("run", [pytest.param(in_c, marks=needs_compiler), in_python])
def test_exported_code_tells_a_sample_between_two_steps(stepping, run, tmp_path):
    sample, nothing = [1.0, 0.0], [math.nan, 0.0]
    steps = [(0.0, sample), (0.015, sample), (0.004, nothing), (0.01, sample)]
    assert run(stepping[0], tmp_path, [0, 0], steps)[0] == [0, -1, 0, 1]


@pytest.mark.parametrize("drift", [-0.02, 0.0, 0.02])
def test_steps_are_counted_rightly_by_a_clock_that_drifts_and_jitters(drift):
    rng, clock, counts = np.random.default_rng(0), StepClock().at_sample(), []
    stamps = 3 * (1 + drift) * np.arange(2000) + rng.uniform(-0.08, 0.08, 2000)
    for gap in np.diff(stamps):
        first, clock = clock.after(0.4 * gap, 1.0)
        second, clock = clock.after(0.6 * gap, 1.0)
        assert not clock.is_between_steps(1.0)
        counts.append(first + second)
        clock = clock.at_sample()
    assert set(counts) == {3}


def test_the_peak_covers_two_samples_that_arrive_together():
    """After many gaps of 1, the sample that ends a gap of 2 is taken first. The oracle sums the impulse response."""
    result, cells = obsdesign.verify(FAULTS / "delay-equals-gap.yaml"), 50
    kept, peaks, onward = np.eye(2) - np.array([[1.0], [1.8]]) @ [[1.0, 0.0]], np.zeros(2), np.eye(2)
    for gap in [2.0, *[1.0] * 200]:
        onward = onward @ kept
        ages = (np.arange(cells) + 0.5) / cells * gap
        peaks += np.abs(onward @ np.array([ages, np.ones(cells)])).sum(axis=1) * gap / cells
        onward = onward @ [[1, gap], [0, 1]]
    assert peaks[1] > 8
    assert result.verdict == "proven" and peaks[1] <= result.guarantee.peak["x2"] <= 1.3 * peaks[1]


@needs_compiler
def test_clocks_in_single_precision_do_not_drift(tmp_path):
    """A hundred legal gaps are not flagged at any rate of ticks. One more, which is 0.2% too long, is."""
    obsdesign.export(obsdesign.design(FAULTS / "fast-ticks.yaml"), "c", tmp_path / "rig.c", precision="single")
    build(tmp_path, TICKING, "-O2")
    assert feed(tmp_path, [500, 2000, 10000]).ravel().tolist() == [1000] * 3


def test_a_holdoff_of_exactly_one_period_ignores_no_sample():
    noise, gains = {"process": 1, "measurement": 0.01}, {"L": 0.5, "holdoff": {"sample": 0.1}}
    result = obsdesign.verify(obsdesign.Sporadic(plant={"A": 0, "C": 1}, interval=0.1, noise=noise, gains=gains))
    assert result.guarantee.std["x1"] == pytest.approx(((0.1 + 0.25 * 0.01) / 0.75) ** 0.5, rel=0.01)


@needs_compiler
def test_a_history_moves_no_sample_across_its_holdoff(tmp_path):
    """An input comes just before every second sample of a fast sensor, beside a slow sensor with a long delay."""

    def proven(delay):
        sensors = {
            "fast": {"C": [1, 0], "interval": 0.01},
            "slow": {"C": [0, 1], "interval": delay, "max_delay": delay},
        }
        gains = {"L": {"fast": [0.5, 0], "slow": [0, 0.5]}, "holdoff": {"fast": 0.009999}}
        plant = {"A": [[40, 0], [0, -1]], "B": [0, 1]}
        return obsdesign.verify(obsdesign.Sporadic(plant=plant, sensors=sensors, gains=gains))

    result, log = proven(2), []
    for k in range(200):
        time, just_before = Decimal(k) / 100, Decimal(k) / 100 - Decimal("1.5e-5")
        log += [Row(just_before, just_before, {"u1": 0.0})] * (k % 2) + [Row(time, time, {"fast": 0.0})]
    followed = Compiled(result, obsdesign.online(result), tmp_path, "single").follow(log, [1, 0])
    assert followed.covered and abs(followed.estimates[-1, 0]) < 1e-20
    with pytest.raises(obsdesign.InputError, match="could change the gain of a faster sensor"):
        obsdesign.export(proven(9), "c", tmp_path / "rig.c", precision="single")
