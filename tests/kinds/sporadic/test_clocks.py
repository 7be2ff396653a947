"""Guarantees with a clock that is set by exchanges, and bound (21), of Guarro, Ferrante and Sanfelice."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support import config, solved

import obsdesign
from obsdesign.kinds.sporadic.clocks import largest_error
from obsdesign.kinds.sporadic.gains import Certificate
from obsdesign.model.outcome import Guarantee
from obsdesign.simulation.clocks import Clock, ClockModel

SYNC = {"period": 3, "link_delay": 0.5, "residence": 0.5}
RAMP = {"kind": "sporadic", "plant": {"A": 0, "B": 1, "C": 1}, "bounds": {"state": 1000, "input": 2}, "gains": {"L": 1}}


def ramp(drift, **keys):
    return RAMP | {"timing": {"interval": 0.25, "max_delay": 0.1, "clock": {"drift": drift, "sync": SYNC}}} | keys


@pytest.mark.parametrize("offset", [10, -3])
def test_the_envelope_holds_from_the_first_sample_after_an_exchange(offset):
    result = solved("oscillator-clock-offset")
    timing = result.spec.timing.as_dict() | {"clock": {"offset": offset, "sync": SYNC}}
    file = replace(result.gain_file(), spec=result.spec.replace(timing=timing))
    run = obsdesign.simulate(file, runs=3)
    arc = run.arcs[0]
    assert run.verdict == "proven" and run.details["simulation"]["runs_outside_envelope"] == 0
    assert 4.5 <= arc.t[arc.known_from] <= 5.5 and "first exchange" in run.guarantee.assumptions[0]
    assert replace(arc, known_from=0).breaks(run.guarantee) is not None


def test_a_file_cannot_leave_the_clock_out_of_its_assumptions():
    file = solved("oscillator-clock-offset").gain_file()
    bare = replace(file, guarantee=file.guarantee.model_copy(update={"assumptions": ()}))
    assert "leaves out an assumption" in obsdesign.verify(bare).reason


@pytest.mark.parametrize("drift", [0.01, -0.01])
def test_the_clock_error_reaches_its_bound_and_no_more(drift):
    model = ClockModel(offset=7, drift=drift, sync=SYNC)
    clock = Clock(model, 30)
    assert max(abs(clock(t) - t) for t in np.arange(4.5, 30, 0.001)) == pytest.approx(largest_error(model), rel=1e-3)


@pytest.mark.parametrize("drift", [0.01, -0.01])
def test_on_a_ramp_the_peak_is_the_slope_times_the_clock_error(drift):
    """A deadbeat gain takes each sample as it is, so the estimate is the state of a clock error earlier or later."""
    result = obsdesign.simulate(ramp(drift, simulation={"input": 2, "noise": False, "delay": 0.1}), duration=30)
    arc, peak = result.arcs[0], result.guarantee.peak["x1"]
    assert 2 * 0.0375 <= peak <= 1.1 * 2 * 0.0375
    assert 0.85 * peak < np.abs(arc.error[arc.t > 6]).max() <= peak


def test_no_smaller_peak_and_no_larger_drift_passes():
    file = obsdesign.verify(ramp(0.01)).gain_file()
    assert obsdesign.verify(file, rigorous=True).verdict == "proven"
    smaller = replace(file, guarantee=file.guarantee.model_copy(update={"peak": {"x1": 0.074}}))
    faster = replace(file, spec=file.spec.replace(timing=ramp(-0.012)["timing"]))
    assert [obsdesign.verify(forged).verdict for forged in (smaller, faster)] == ["undecided"] * 2


def test_a_gap_that_only_the_drift_could_cause_is_no_witness():
    """The gain bears gaps up to ln 2. The spec's stop just short of it, and its dated gaps pass it."""
    timing = {"interval": [0.5, 0.69], "clock": {"drift": 0.01, "sync": SYNC}}
    spec = {"kind": "sporadic", "plant": {"A": 1, "C": 1}, "bounds": {"state": 1}, "gains": {"L": 0.5}}
    assert obsdesign.verify(spec | {"timing": timing}).verdict == "undecided"


def test_example_5_3_stays_within_its_proven_peak():
    result = solved("oscillator-clock-drift")
    arc = obsdesign.simulate(result, duration=60).arcs[0]
    for state, error in zip(arc.states, np.abs(arc.error[arc.t > 20]).max(axis=0), strict=True):
        assert error <= result.guarantee.peak[state] < 0.04


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": {"input": 1}}, "Add bounds.state"),
        ({"bounds": {"state": 1}}, "Add bounds.input"),
        ({"timing": {"interval": 1, "clock": {"drift": 0.01}}}, "never set"),
        ({"timing": {"interval": 1, "max_delay": 2, "clock": {"sync": SYNC}}}, "at most the shortest gap"),
        ({"timing": {"interval": 0.05, "clock": {"drift": 0.01, "sync": SYNC}}}, "order of two samples"),
        ({"timing": {"interval": 1, "clock": {"sync": SYNC}}}, "has no effect"),
        ({"gains": {"by_gap": [{"up_to": 1, "L": 1}, {"up_to": 9, "L": 20}]}}, "is for one gain"),
        ({"simulation": {"lyapunov": True}}, "simulation.lyapunov"),
    ],
)
def test_what_has_no_guarantee_is_refused(changes, words):
    with pytest.raises(obsdesign.InputError, match=words):
        obsdesign.verify(ramp(0.01) | changes)


def test_bound_21_holds_along_figure_6():
    late, prompt = obsdesign.simulate(solved("oscillator-delay")).arcs
    V, nominal, bound = (late.signals[key] for key in ("V", "V_undelayed", "V_bound"))
    assert (bound * (1 + 1e-9) >= V).all() and (2 * nominal < V).any() and (np.diff(nominal) <= 1e-12).all()
    ticks = np.linspace(0, 8, 601)[1:]
    own = prompt.signals["V"][np.searchsorted(prompt.t, ticks)]
    assert own == pytest.approx(nominal[np.searchsorted(late.t, ticks)], rel=1e-6)


def test_the_printed_beta_is_too_small():
    """With L = (2, 0), I − L C is a reflection, so the printed β is 0. Yet a late sample leaves V above the nominal."""
    plant = {"A": [[-1, 1], [0, -1]], "C": [1, 0]}
    spec = config("oscillator-delay").replace(plant=plant, gains={"L": [2, 0]})
    K = np.diag([-1.0, 1.0])
    assert np.linalg.norm(K @ expm(0.2 * spec.plant.A), 2) < 1 and not (np.eye(2) - K.T @ K).any()
    claim = {"certificate": Certificate(P=np.eye(2)), "guarantee": Guarantee(decay_rate=0.1, overshoot=10)}
    signals = obsdesign.simulate(obsdesign.GainFile(spec.with_gains(None), spec.gains, **claim)).arcs[0].signals
    assert (signals["V"] > 1.05 * signals["V_undelayed"]).any() and (
        signals["V"] <= signals["V_bound"] * 1.000001
    ).all()
