"""Plant, signatures, location observer and continuous observer together."""

import functools

import numpy as np
import pytest
from scipy.linalg import expm
from support import config, solved

import obsdesign
from obsdesign.kinds.switched import KIND
from obsdesign.simulation.arc import Stop
from obsdesign.simulation.plot import plot_arcs
from obsdesign.simulation.schedules import Trial


@functools.cache
def driveline(silent=False):
    spec = config("driveline")
    arcs = [{"from": arc.source, "to": arc.to} for arc in spec.transitions] if silent else spec.transitions
    return obsdesign.simulate(spec.replace(transitions=arcs))


def switch_times(arc):
    return arc.t[1:][np.diff(arc.j) > 0]


@pytest.mark.parametrize("silent", [False, True])
def test_the_driveline_finds_each_gear_in_time_and_keeps_its_error_bound(silent):
    result = driveline(silent)
    assert not obsdesign.diagnose(result.spec).details["diagnosis"]["mode_known"]
    (arc,), claim = result.arcs, result.guarantee
    times = switch_times(arc)
    assert times.tolist() == [1, 3.5, 6, 9]
    wrong = arc.t[(arc.signals["mode"] != arc.signals["mode_estimate"]) & (arc.t >= 1)]
    assert 0 < (wrong - times[np.searchsorted(times, wrong, "right") - 1]).max() <= 0.02
    assert 1e-3 < arc.error_norm[arc.t > 5].max() <= claim.error_bound <= 0.5
    assert 1 < arc.t[arc.known_from] <= 1.02
    assert result.details["simulation"]["runs_outside_envelope"] == 0


def test_a_switch_that_no_signature_can_see_is_outside_the_guarantee():
    """At rest every residual is 0."""
    scenario = {
        "duration": 4,
        "initial_state": [0, 0, 0],
        "switches": [{"at": 1, "to": "second"}, {"at": 3.5, "to": "third"}],
    }
    spec = config("driveline").replace(simulation=scenario)
    (arc,) = KIND.simulate(spec, solved("driveline").gains, Trial(4))
    assert arc.signals["mode_estimate"][-1] != "third"
    assert arc.known_from is None


def test_signatures_work_on_samples():
    """The observer alone, on rows from a plant that is integrated here."""
    spec, step, x = config("driveline"), 2e-4, np.array([0.3, 0.4, 0.3, 0.5])
    observer = KIND.observer(spec, solved("driveline").gains)
    state, found = observer.start(np.zeros(3)), []
    for gear in ("first", "second", "first", "second", "third"):
        mode = spec.modes[gear]
        motion = expm(np.vstack([np.hstack([mode.A, mode.B]), np.zeros(4)]) * step)
        state = observer.update(state, np.array([np.nan] * 3 + [0 if found else np.nan]))
        for k in range(200):
            x = motion @ x
            state = observer.update(observer.flow(state, step), np.array([*mode.C @ x[:3], x[3], np.nan]))
            found += [observer.locations.names[state.location]] * (k == 99)
    assert found == ["first|second|third", "second", "first", "second", "third"]


def test_the_plot_shows_modes_above_the_error_and_residuals_on_a_log_axis():
    result = driveline()
    _, modes, errors, residuals, _ = plot_arcs(result.arcs, result.guarantee).axes
    assert [line.get_label() for line in modes.lines] == ["true mode", "estimated"]
    assert [text.get_text() for text in modes.get_yticklabels()] == ["first", "second", "third", "in doubt"]
    assert errors.get_ylabel() == "|error|"
    assert (residuals.get_yscale(), residuals.lines[-1].get_label()) == ("log", "threshold")


def test_a_schedule_against_the_matrix_exponential():
    gains, plan = solved("four-modes").gains, [(1, "q4"), (2, "q3"), (3.5, "q4")]
    spec = config("four-modes").replace(simulation={"switches": [{"at": at, "to": to} for at, to in plan]})
    (arc,) = KIND.simulate(spec, gains, Trial(5))
    assert list(dict.fromkeys(arc.signals["mode_estimate"])) == ["q1|q2|q3|q4", "q2|q4", "q3", "q4"]
    assert arc.t[arc.known_from] == 2
    F = {name: mode.A - gains.L[name] @ mode.C for name, mode in spec.modes.items()}
    assert arc.error[-1] == pytest.approx(expm(1.5 * F["q4"]) @ expm(1.5 * F["q3"]) @ arc.error[arc.known_from])


def guarded(modes, guard, dwell=0, **scenario):
    arcs = [{"from": "a", "to": "b", "output": "up", "guard": guard}]
    arcs.append({"from": "b", "to": "a", "output": "down", "guard": f"-{guard}"})
    return obsdesign.simulate(obsdesign.Switched(modes=modes, transitions=arcs, min_dwell=dwell, simulation=scenario))


@pytest.mark.parametrize(("dwell", "covered"), [(1.5, 1), (2, 0)])
def test_guards_switch_where_the_state_crosses(dwell, covered):
    """A spring that is four times as stiff on one side: half periods of π and π/2."""
    modes = {name: {"A": [[0, 1], [-k, 0]], "C": [[1, 0]]} for name, k in (("a", 1), ("b", 4))}
    result = guarded(modes, "x1", dwell, initial_state=[-1, 0], duration=8)
    assert switch_times(result.arcs[0]) == pytest.approx(np.pi * np.array([0.5, 1, 2, 2.5]))
    assert result.details["simulation"]["runs_covered"] == covered


def test_chattering_guards_stop_the_run():
    modes = {name: {"A": [[0]], "B": [[sign]], "C": [[1]]} for name, sign in (("a", 1), ("b", -1))}
    (arc,) = guarded(modes, "x1", initial_state=[-1], input=1).arcs
    assert (arc.stop, arc.t[-1]) == (Stop.JUMPS_PILE_UP, pytest.approx(1))


def test_a_counterexample_is_replayed():
    gains = {"L": {"forward": [[4], [8]], "reverse": [[4], [-8]]}}
    result = obsdesign.simulate(config("reversing").replace(gains=gains, min_dwell=0.1), duration=10)
    arc = result.arcs[0]
    growth = np.log(arc.error_norm[-1] / np.interp(5, arc.t, arc.error_norm)) / 5
    assert growth == pytest.approx(-result.counterexample.decay_rate, rel=0.05)


def test_the_runs_that_check_a_gain_file_are_covered_even_if_the_plant_is_unstable():
    spec = config("reversing").replace(detection={"delay": 0.05, "state_bound": 2})
    (arc,) = KIND.simulate(spec, solved("reversing").gains, Trial(20, "shortest", nominal=True))
    assert arc.t[arc.known_from] == pytest.approx(0.55)
    assert np.linalg.norm(arc.state, axis=1).max() <= 2
