"""The kernel checks its own premises, and does not leave them to the validators of a spec."""

import math
from dataclasses import replace

import numpy as np
import pytest

from obsdesign.kernel import claims
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.doubles import Doubles
from obsdesign.kernel.clocks import Clock
from obsdesign.kernel.lemmas.information import Forgetting, Terms
from obsdesign.kernel.lemmas.split import HybridPlant
from obsdesign.kernel.peaks import Weighting
from obsdesign.kernel.storages.mean_square import mean_square_error
from obsdesign.kernel.storages.quadratic import InTrueOrder, Quadratic
from obsdesign.kernel.system import PROCESS, AtRest, Bounded, ErrorSystem, Jump, Linear, Mode, WhiteNoise

ONE = np.eye(1)
CHECKED = Doubles()


def scalar(J=0.1, selected_by=((-math.inf, math.inf),), delay=0.0):
    """e' = e, with gaps from 0.1 to 1. It decays if J is below 1 / e."""
    jumps = [Jump("y", Linear(CHECKED.lift(J * ONE), ONE), gaps) for gaps in selected_by]
    clock = Clock(name="y", gaps=[(0.1, 1.0)], delay=delay)
    return ErrorSystem(CHECKED, {None: Mode(CHECKED.lift(ONE))}, [clock], jumps, noise=WhiteNoise(ONE, {"y": ONE}))


def test_a_table_must_have_a_jump_for_every_gap():
    assert claims.overshoot(scalar(selected_by=[(0.2, math.inf), (-math.inf, 0.2)]), Quadratic({None: ONE}), 0.1) < 4
    for ranges in ([], [(-math.inf, 0.2)], [(-math.inf, 0.2), (0.9, math.inf)]):
        with pytest.raises(Unproven, match="selects no jump"):
            claims.overshoot(scalar(0.5, ranges), Quadratic({None: ONE}), 0.1)


def test_gap_maps_refuse_a_start_that_they_do_not_cover():
    waiting = Mode(CHECKED.lift(ONE))
    for system in (
        replace(scalar(), start=AtRest(CHECKED.lift(100 * ONE))),
        replace(scalar(delay=0.05), start=AtRest(waiting=waiting)),
    ):
        with pytest.raises(Unproven, match="gap maps start"):
            claims.overshoot(system, Quadratic({None: ONE}), 0.1)


def test_a_shift_also_reaches_the_wait_for_the_first_event():
    system = replace(scalar(), start=AtRest(waiting=Mode(CHECKED.lift(ONE)))).shifted(2.0)
    assert CHECKED.middle(system.start.waiting.A) == CHECKED.middle(system.mode.A) == 3.0


def test_the_mean_square_needs_a_P_that_contracts():
    with pytest.raises(Unproven, match="not below 1"):
        mean_square_error(scalar(0.9), ONE, 0.1)


def test_the_growth_while_overtaking_is_not_negative():
    with pytest.raises(Unproven, match="growth must be 0 or more"):
        claims.overshoot(scalar(0.01, delay=0.5), InTrueOrder(ONE, ONE, growth=-1.0), 0.1)


@pytest.mark.parametrize(("rate", "share"), [(0.0, -99.0), (0.0, 1.0), (-1.0, 0.5)])
def test_the_weights_of_a_peak_must_fade(rate, share):
    bounds = Bounded(ONE, {PROCESS: np.zeros(1), "y": np.ones(1)})
    with pytest.raises(Unproven, match="0 or more"):
        Weighting(rate, {"y": np.ones(1)}, {"y": share}).as_noise(bounds, scalar().clocks)


def test_a_jump_of_the_kalman_like_observer_must_not_add_confidence():
    plant = HybridPlant(ONE, ONE, ONE, ONE, (1.0, 1.0))
    with pytest.raises(Unproven, match="at most 1"):
        Terms.of(plant, Forgetting(1.0, 1e6, None, None, None, None), 0.5, CHECKED)
