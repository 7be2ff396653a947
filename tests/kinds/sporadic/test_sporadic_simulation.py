"""The simulator, and what the paper says of its Examples 5.1 to 5.3."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import config, solved

import obsdesign
from obsdesign.simulation.clocks import Clock, ClockModel, exchange_correction
from obsdesign.simulation.plot import plot_arcs


def error_at(arc, time):
    return arc.error_norm[np.searchsorted(arc.t, time)]


def scenario(name, **changes):
    spec = config(name)
    return spec.replace(simulation=spec.simulation.as_dict() | {"lyapunov": None} | changes)


def test_the_arc_follows_the_gap_map_in_hybrid_time():
    spec = config("oscillator-published").replace(max_delay=0)
    arc = obsdesign.simulate(spec, schedule="longest", duration=5.5).arcs[0]
    dt, dj = np.diff(arc.t), np.diff(arc.j)
    assert (((dj == 0) & (dt >= 0)) | ((dj == 1) & (dt == 0))).all()
    assert arc.t[1:][dj == 1] == pytest.approx([1, 2, 3, 4, 5])
    M = (np.eye(2) - spec.gains.L @ spec.plant.C) @ expm(spec.plant.A)
    expected = expm(0.5 * spec.plant.A) @ np.linalg.matrix_power(M, 5) @ arc.error[0]
    np.testing.assert_allclose(arc.error[-1], expected, atol=1e-12)


def test_known_inputs_move_the_plant_and_not_the_error():
    spec = config("oscillator-published")
    plant = spec.plant.as_dict() | {"B": [[0], [1]], "D": [[2]]}
    driven = obsdesign.simulate(spec.replace(plant=plant, simulation={"input": "3 * sin(2 * t)"})).arcs[0]
    free = obsdesign.simulate(spec).arcs[0]
    assert np.abs(driven.state - free.state).max() > 1
    np.testing.assert_allclose(driven.error, free.error, atol=1e-10)


@pytest.mark.parametrize("name", ["mass-spring-mistyped", "tracker-jitter"])
def test_a_counterexample_diverges_in_the_simulator(name):
    result = obsdesign.simulate(config(name), duration=120)
    arc = result.arcs[0]
    assert result.verdict == "refuted"
    measured = np.log(arc.error_norm[-1] / error_at(arc, 30)) / 90
    assert measured == pytest.approx(-result.counterexample.decay_rate, rel=0.15)
    assert arc.error_norm[-1] > 1e6


@pytest.mark.parametrize("schedule", ["random", "shortest", "longest", "ends", "worst"])
def test_a_proven_gain_stays_in_its_envelope(schedule):
    result = obsdesign.simulate(solved("oscillator"), schedule=schedule)
    arc, claim = result.arcs[0], result.guarantee
    assert (arc.error_norm <= claim.overshoot * np.exp(-claim.decay_rate * arc.t) * arc.error_norm[0]).all()
    assert arc.leaves(claim.decay_rate, claim.overshoot) is None
    assert arc.leaves(20.0, claim.overshoot) is not None


def test_example_5_1_only_the_compensating_observer_converges():
    compensating, naive, discarding = obsdesign.simulate(config("scalar-delay")).arcs
    assert compensating.error_norm[-1] < 1e-3
    assert naive.error_norm[-1] > 1e3
    assert discarding.error_norm[-1] == pytest.approx(np.exp(10))


def test_with_no_delay_the_three_observers_are_one():
    first, *others = obsdesign.simulate(scenario("scalar-delay", delay=0)).arcs
    for other in others:
        np.testing.assert_allclose(other.estimate, first.estimate)


def test_example_5_2_each_arrival_restores_the_undelayed_error():
    delayed, undelayed = obsdesign.simulate(config("oscillator-delay")).arcs
    ticks = np.linspace(0, 8, 601)[1:]
    late, prompt = (np.searchsorted(arc.t, ticks) for arc in (delayed, undelayed))
    on_its_way = delayed.j[late] < undelayed.j[prompt]
    difference = np.linalg.norm(delayed.error[late] - undelayed.error[prompt], axis=1)
    assert difference[~on_its_way].max() < 1e-12
    assert difference[on_its_way].max() > 1


def test_example_5_2_the_error_converges_only_once_the_clocks_agree():
    arc, undelayed = obsdesign.simulate(config("oscillator-clock-offset")).arcs
    assert arc.marks["clocks synchronised"][0] == 4.5
    assert error_at(arc, 4.4) > arc.error_norm[0] > 100 * error_at(undelayed, 4.4)
    assert arc.error_norm[-1] < 1e-4


def test_example_5_3_synchronisation_holds_drift_in_check():
    synchronised = obsdesign.simulate(config("oscillator-clock-drift"), duration=90).arcs[0]
    drifting = obsdesign.simulate(scenario("oscillator-clock-drift", clock={"drift": 0.001}), duration=90).arcs[0]
    assert synchronised.error_norm[synchronised.t > 10].max() < 0.01
    assert drifting.error_norm[-1] == pytest.approx(0.09 * np.sqrt(2), rel=0.05)  # the state of 0.09 earlier


@pytest.mark.parametrize("offset", [10, -10])
def test_one_exchange_removes_an_offset(offset):
    assert exchange_correction(3 + offset, 3.5, 4.0, 4.5 + offset) == -offset
    clock = Clock(ClockModel(offset=offset, sync={"period": 3, "link_delay": 0.5, "residence": 0.5}), 10)
    assert [clock(4.4), clock(4.5), clock(9)] == pytest.approx([4.4 + offset, 4.5, 9])


@pytest.mark.parametrize(
    ("clock", "key"), [({"drift": -1}, "drift"), ({"sync": {"period": 1, "link_delay": 1}}, "period")]
)
def test_an_impossible_clock_is_refused(clock, key):
    with pytest.raises(obsdesign.InputError, match=f"simulation.clock.*{key}"):
        scenario("oscillator-delay", clock=clock)


def test_a_slightly_fast_clock_does_not_run_a_stiff_plant_backwards():
    plant = {"A": [[-1e5, 1e5], [0, 0]], "C": [[1, 0]]}
    spec = scenario("oscillator-delay", clock={"offset": 0.01}).replace(plant=plant, gains={"L": [[1], [0.9]]})
    arc = obsdesign.simulate(spec).arcs[0]
    assert arc.t[-1] == 8
    assert arc.error_norm[-1] < 1e-6


def test_simulated_noise_has_the_guaranteed_variance():
    keys = {"noise": {"process": 1, "measurement": 0.5}, "simulation": {"noise": True}}
    result = obsdesign.simulate(obsdesign.Sporadic(plant={"A": [[0]], "C": [[1]]}, interval=1, **keys), duration=1500)
    arc = result.arcs[0]
    after_samples = arc.error_norm[1:][np.diff(arc.j) == 1]
    assert np.mean(after_samples**2) == pytest.approx(result.guarantee.error_variance, rel=0.15)


def test_the_plot_shows_each_observer_the_envelope_and_the_clock():
    def legend(name):
        result = obsdesign.simulate(config(name))
        return {line.get_label() for axis in plot_arcs(result.arcs, result.guarantee).axes for line in axis.lines}

    assert {"delay-compensating", "(A1) ignores the delay", "claimed bound"} <= legend("scalar-delay")
    assert legend("oscillator-clock-offset") >= {"clocks synchronised", "claimed bound"}
    assert legend("oscillator-clock-drift") & {"clocks synchronised", "claimed bound"} == {"clocks synchronised"}
