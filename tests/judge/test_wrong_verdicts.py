"""Inputs on which a careless judge gives a wrong verdict, or does not stop."""

import dataclasses
import itertools
import math
import time

import numpy as np
import pytest
from support import CONFIGS

import obsdesign
from obsdesign.kernel.arithmetic import precision

LAGGED_CHAIN = {"A": [[0, 1, 0], [0, 0, 1], [0, 0, -10]], "C": [[1, 0, 0]]}


def edited(file, **parts):
    return dataclasses.replace(file, **{key: getattr(file, key).model_copy(update=new) for key, new in parts.items()})


@pytest.mark.parametrize("lag", [10, 20, 37.5])
def test_a_chain_with_a_lag_is_proven_up_to_its_true_rate_and_no_further(lag):
    plant = {**LAGGED_CHAIN, "A": [[0, 1, 0], [0, 0, 1], [0, 0, -lag]]}
    file = obsdesign.design(obsdesign.Sporadic(plant=plant, interval=1)).gain_file()
    assert obsdesign.verify(file, rigorous=True).verdict == "proven"
    fast = -math.expm1(-lag) / lag
    flow = np.array([[1, 1, (1 - fast) / lag], [0, 1, fast], [0, 0, math.exp(-lag)]])
    true_rate = -math.log(np.abs(np.linalg.eigvals((np.eye(3) - file.gains.L @ file.spec.plant.C) @ flow)).max())
    result = obsdesign.verify(edited(file, guarantee={"decay_rate": 1.001 * true_rate, "overshoot": 1e9}))
    assert result.verdict == "refuted"
    assert result.counterexample.decay_rate == pytest.approx(true_rate)


@pytest.mark.parametrize("scale", [1e-149, 1e-20, 1.0, 1e20, 1e140])
def test_no_scale_of_p_passes_a_variance_below_the_kalman_filters(scale):
    spec = obsdesign.Sporadic(plant={"A": -1, "C": 1}, interval=1, noise={"process": 2, "measurement": 1})
    file, kept = obsdesign.design(spec).gain_file(), math.exp(-2)
    least = max(np.roots([kept, 2 - 2 * kept, kept - 1]))  # the fixed point of the Riccati recursion
    assert least <= file.guarantee.error_variance <= 1.04 * least
    forged = edited(file, guarantee={"error_variance": 0.999 * least}, certificate={"P": file.certificate.P * scale})
    assert obsdesign.verify(forged).verdict == "undecided"


@pytest.mark.parametrize(("damping", "verdict"), [(0.01, "proven"), (0.0, "refuted")])
def test_a_full_turn_refutes_only_an_undamped_mode_however_stiff_the_plant(damping, verdict):
    spec = obsdesign.SampledNetwork(
        plant={"A": [[-damping, 1, 0], [-1, -damping, 0], [0, 0, -1e12]]},
        agents={"a": {"C": [[1, 0, 0]]}},
        interval=(6, 6.5),
        decay_rate=0.001,
        gains={"gamma": 0},
    )
    assert obsdesign.verify(spec).verdict == verdict


def test_a_threshold_that_no_wrong_mode_reaches_is_not_proven():
    file = obsdesign.load(CONFIGS / "gains" / "driveline.gains.yaml")
    spec = file.spec.replace(detection=file.spec.detection.as_dict() | {"threshold": 0.5})
    result = obsdesign.verify(dataclasses.replace(file, spec=spec))
    assert result.verdict == "undecided"
    assert "detection.threshold" in result.reason


def test_a_delay_that_the_proof_does_not_use_is_not_shown_as_proven():
    file = edited(obsdesign.load(CONFIGS / "gains" / "driveline.gains.yaml"), gains={"delay": 1e-6})
    for source in (file, file.spec.replace(gains=file.gains)):
        result = obsdesign.verify(source)
        assert result.verdict == "undecided"
        assert "gains.delay is 1e-06" in result.reason


def test_a_silent_loop_is_no_way_out_of_doubt():
    modes = {name: {"A": -1 - k, "C": 1} for k, name in enumerate("sabc")}
    arcs = [{"from": i, "to": j, "output": label} for i, j, label in ("sax", "sbx", "bcy")]
    plain, looped = (
        obsdesign.design(obsdesign.Switched(modes=modes, transitions=arcs + more)).guarantee.assumptions
        for more in ([], [{"from": "a", "to": "a"}])
    )
    assert looped == plain
    assert "does not come to rest in `a`" in plain[1]


@pytest.mark.parametrize("limit", [20, 400, 1500])
def test_work_on_a_long_ring_stops_at_the_time_limit(limit, monkeypatch):
    """The clock ticks once for each look at it, so a loop that looks but goes on would run it far past the limit."""
    modes = {f"q{i}": {"A": i % 3 - 1, "C": 1 + i} for i in range(150)}
    arcs = [{"from": f"q{i}", "to": f"q{(i + 1) % 150}", "output": f"e{i}"} for i in range(150)]
    spec, ticks = obsdesign.Switched(modes=modes, transitions=arcs, min_dwell=1), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    assert "time limit" in obsdesign.design(spec, time_limit=limit).reason
    assert next(ticks) < limit + 20


def test_a_process_that_does_not_round_as_assumed_is_judged_with_balls(monkeypatch):
    assert precision.decide(lambda _: None)[1] == 53
    monkeypatch.setattr(precision, "rounds_as_assumed", lambda: False)
    assert precision.decide(lambda _: None)[1] == 128


@pytest.mark.parametrize("speed", [20, 30, 60])
def test_a_state_that_decays_before_the_jump_is_not_unseen(speed):
    plant = {"F": [[0, 0], [0, -speed]], "J": [[1, 0], [1, 0]], "Hd": [[0, 1]]}
    assert obsdesign.diagnose(obsdesign.Hybrid(plant=plant, interval=1, decay_rate=0.1)).verdict is None


def test_slow_modes_beside_a_fast_one_are_not_taken_for_one_hidden_mode():
    mode = {"A": np.diag([0.005, 0, -0.005, -1e9]), "C": [[1, 1, 1, 0]]}
    assert obsdesign.diagnose(obsdesign.Switched(modes={"only": mode}, decay_rate=0.001)).verdict is None
    plant = {"A": np.diag([5e-12, 0, -5e-12]), "C": [[1, 1, 1]]}
    assert obsdesign.diagnose(obsdesign.Sporadic(plant=plant, interval=1)).verdict is None


def test_a_tracking_bound_needs_its_constant_term():
    file = obsdesign.load(CONFIGS / "gains" / "five-agents-tracking.gains.yaml")
    assert "tracking_residual" in obsdesign.verify(edited(file, guarantee={"tracking_residual": None})).reason


def test_the_printed_rate_is_never_above_the_proven_one():
    file = obsdesign.load(CONFIGS / "gains" / "oscillator.gains.yaml")
    assert "exp(-0.509999 t)" in obsdesign.verify(edited(file, guarantee={"decay_rate": 0.5099996})).reason
