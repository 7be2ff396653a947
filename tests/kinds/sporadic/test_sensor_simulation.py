"""Simulating several sensors: their timers, replayed schedules, and the noise against the proven bound."""

import numpy as np
import pytest

import obsdesign
from obsdesign.kinds.sporadic.schedules import sample_times
from obsdesign.kinds.sporadic.simulate import simulate
from obsdesign.model.sampled import Sensor
from obsdesign.model.witness import Counterexample, Decays, EventTimes
from obsdesign.simulation.arc import Stop
from obsdesign.simulation.rounding import rounding_notes
from obsdesign.simulation.schedules import Trial

TIMERS = {"gps": [(0.8, 1.0), (1.6, 2.0)], "wheel": [(0.0, 0.3)], "imu": [(0.1, 0.2)]}
TIMED = [Sensor(name=name, C=np.eye(1), R=np.eye(1), gaps=gaps) for name, gaps in TIMERS.items()]
SENSORS = {
    "gps": {"C": [[1, 0]], "interval": (0.5, 1), "noise": 0.1, "max_delay": 0.2},
    "wheel": {"C": [[0, 1]], "interval": (0.25, 0.5), "noise": 0.2},
}
FIXED = {"L": {"gps": [[0.6], [0.2]], "wheel": [[0.1], [0.6]]}}
ONE = {"plant": {"A": [[0]], "C": [[1]]}, "interval": (0.5, 1), "noise": {"process": 1, "measurement": 1}}


def cart(A=((0, 1), (0, 0)), **keys):
    return obsdesign.Sporadic(plant={"A": np.array(A)}, sensors=SENSORS, noise={"process": [0, 1]}, **keys)


def arc(spec, duration=5.0, **keys):
    return simulate(spec, spec.gains, Trial(duration, **keys))[0]


def test_each_sensor_keeps_to_its_own_gaps_from_a_random_phase():
    for name, times in zip(TIMERS, sample_times(TIMED, Trial(60.0), np.random.default_rng(0))[0], strict=True):
        inside = np.array([(np.diff(times) >= low) & (np.diff(times) <= high) for low, high in TIMERS[name]])
        assert inside.any(axis=0).all()
        assert inside.any(axis=1).all()
    firsts = {sample_times(TIMED, Trial(3.0, "longest"), np.random.default_rng(seed))[0][0][0] for seed in range(5)}
    assert len(firsts) == 5
    assert max(firsts) <= 2


def test_a_counterexample_is_replayed_and_its_coincidences_last():
    events = {"gps": (0.9,), "wheel": (0.1, 0.3, 0.6, 0.9)}
    cycle = Counterexample(EventTimes((0.1, 0.2, 0.3, 0.3), events, 0.9), Decays(0.0))
    (gps, wheel, imu), _ = sample_times(TIMED, Trial(50.0, cycle=cycle), np.random.default_rng(0))
    assert wheel[:6] == pytest.approx([0.1, 0.3, 0.6, 0.9, 1.0, 1.2])
    assert gps == wheel[3::4]
    assert np.diff(imu) == pytest.approx(0.2)


def test_noise_is_drawn_by_default_only_where_the_spec_is_about_accuracy():
    one = {**ONE, "gains": {"L": [[0.5]]}}
    for spec in (cart(gains=FIXED), obsdesign.Sporadic(**one, goal={"std": {"x1": 9}})):
        noisy, nominal = arc(spec), arc(spec, nominal=True)
        assert (noisy.noisy, noisy.known_from, noisy.error_norm[0]) == (True, None, 0)
        assert (nominal.noisy, nominal.known_from) == (False, 0)
    assert not arc(cart(gains=FIXED, simulation={"noise": False})).noisy
    assert arc(cart(gains=FIXED, simulation={"initial_estimate": [1, 4]})).error_norm[0] == 3
    assert not arc(obsdesign.Sporadic(**one)).noisy
    asked = arc(obsdesign.Sporadic(**one, simulation={"noise": True}))
    assert (asked.noisy, asked.error_norm[0]) == (True, 1)


def test_a_noisy_run_ends_before_an_unstable_state_rounds_the_noise_away():
    found = arc(cart(((0, 1), (4, 0)), method="kalman", gains={"P0": 1}), 40.0)
    assert found.stop is Stop.OUTGROWN
    assert 10 < found.t[-1] < 15
    assert rounding_notes([found], None) == []


@pytest.mark.parametrize(
    "keys", [{"method": "kalman", "gains": {"P0": 1}}, {"gains": {"L": [[0.5]], "holdoff": {"sample": 0.6}}}]
)
def test_every_law_runs_on_a_wrong_clock(keys):
    spec = obsdesign.Sporadic(**ONE, **keys, simulation={"noise": False, "clock": {"offset": 3}})
    assert arc(spec, 20.0).error_norm[-1] < 0.01


@pytest.mark.parametrize("keys", [{"method": "kalman"}, {"gains": FIXED}])
def test_the_spread_of_the_errors_is_within_the_proven_one_and_near_it(keys):
    result = obsdesign.design(cart(**keys)) if "method" in keys else obsdesign.verify(cart(**keys))
    errors = []
    for seed in range(300):  # each ends just before the GPS's next sample arrives
        cycle = Counterexample(EventTimes((1.0,), {}, 1.0), Decays(0.0))
        found = simulate(result.problem, result.gains, Trial(5.999, cycle=cycle, seed=seed, points=1))[0]
        errors.append(found.error[-1])
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / list(result.guarantee.std.values())
    assert found.breaks(result.guarantee) is None
    assert (ratios < 1 + 3 / np.sqrt(2 * len(errors))).all()
    assert (ratios > 0.55).all()
