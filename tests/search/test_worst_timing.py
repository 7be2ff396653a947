"""The search's entry point, on error systems whose worst timing is known in closed form."""

import math
import pickle

import numpy as np
import pytest

from obsdesign.kernel.clocks import Clock
from obsdesign.kernel.system import PROCESS, Bounded, ErrorSystem, Jump, Linear, Mode, WhiteNoise
from obsdesign.kernel.views import PLAIN
from obsdesign.model.section import FrozenDict
from obsdesign.model.witness import Counterexample, EventTimes, ReachesStd
from obsdesign.numerics.search import Search
from obsdesign.search.objectives import Decay, Overshoot, Peak, StandardDeviation
from obsdesign.search.timings import timings_of
from obsdesign.search.worst import confirmed, findings

ONE = np.eye(1)
CLOCKS = pytest.mark.parametrize("names", ["a", "ab"])


def halving(names, growth=0.0, dt=None, gaps=None):
    """A scalar error that each event halves. Only its flow is disturbed, and the longest gap is 1."""

    def build(arithmetic):
        A = growth if dt is None else math.exp(growth * dt)
        return ErrorSystem(
            arithmetic,
            {None: Mode(arithmetic.lift(A * ONE))},
            [Clock(name=name, gaps=[(gaps or {}).get(name, (0.5, 1.0))], dt=dt) for name in names],
            [Jump(name, Linear(arithmetic.lift(ONE / 2))) for name in names],
            noise=WhiteNoise(ONE, {}),
            bounds=Bounded(ONE, {PROCESS: np.ones(1)} | dict.fromkeys(names, np.zeros(0))),
        )

    return build


def found(build, objective):
    return list(findings([timings_of(build, objective)], objective, Search()))


@CLOCKS
@pytest.mark.parametrize("dt", [None, 0.25])
def test_a_rate_is_refuted_only_above_the_slowest(names, dt):
    build = halving(names, 0.1, dt)
    slowest = len(names) * math.log(2) - 0.1
    assert min(own.value for own in found(build, Decay())) == pytest.approx(slowest)
    assert confirmed(found(build, Decay(goal=slowest))) is None
    assert confirmed(found(build, Decay(goal=slowest + 1e-6))).value == pytest.approx(slowest)


@CLOCKS
def test_the_overshoot_is_the_growth_over_the_first_gap(names):
    (worst,) = found(halving(names, 0.1), Overshoot(0.2, PLAIN))
    assert worst.value == pytest.approx(math.exp(0.3), rel=1e-6)


@CLOCKS
@pytest.mark.parametrize("objective", [StandardDeviation, Peak])
def test_a_goal_for_a_state_is_refuted_only_below_the_worst(names, objective):
    kept = 0.5 ** len(names)
    worst = 1 / (1 - kept) if objective is Peak else math.sqrt(1 / (1 - kept**2))
    assert confirmed(found(halving(names), objective({0: worst * 1.001}))) is None
    assert confirmed(found(halving(names), objective({0: worst * 0.999}))).value == pytest.approx(worst, rel=1e-4)


def test_clocks_without_a_common_period_still_give_a_peak():
    (worst,) = found(halving("ab", gaps={"a": (1.0, 1.0), "b": (41.4213, 41.4213)}), Peak())
    assert worst.value == pytest.approx(2.0, rel=1e-3)


def test_a_witness_reads_as_one_flat_record():
    timing = EventTimes((1.0,), FrozenDict(a=(1.0,)), 1.0)
    witness = Counterexample(timing, ReachesStd(("x1",), 2.0, 0.5))
    keys = {"gaps": [1.0], "decay_rate": 0.0, "events": {"a": [1.0]}, "period": 1.0}
    assert witness.as_dict() == keys | {"states": ["x1"], "std": 2.0, "time": 0.5}
    assert (witness.peak, witness.modes, witness.repeats) == (None, None, None)
    assert {pickle.loads(pickle.dumps(witness))} == {witness}
