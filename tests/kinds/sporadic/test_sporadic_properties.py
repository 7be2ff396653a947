"""What must hold for every sporadic problem. The envelope is checked on matrix products, not in the simulator."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import config, solved

import obsdesign
from obsdesign import Sporadic

SEEDS = st.integers(0, 10**6)


def planted(seed, **keys):
    """A plant that is solvable at a rate of 0.2 on [0.2, 0.6], by construction.

    The measured states are unstable, the others damped. The coupling is weakened until resetting the
    measured states contracts with room to spare. A random basis hides the structure.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    p, coupling = int(rng.integers(1, n)), rng.standard_normal((n, n))
    A, K = np.diag([0.3] * p + [-1.0] * (n - p)), np.diag([0.0] * p + [1.0] * (n - p))
    while any(np.linalg.norm(K @ expm((A + coupling) * v), 2) > math.exp(-0.3 * v) for v in np.linspace(0.2, 0.6, 9)):
        coupling /= 2
    A = A + coupling
    T = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.3, 3, n)
    plant = {"A": T @ A @ np.linalg.inv(T), "C": np.linalg.inv(T)[:p]}
    return Sporadic(plant=plant, interval=(0.2, 0.6), decay_rate=0.2, **keys)


def worst_overshoot(result, rng, runs=12):
    """The largest exp(αt) ‖e(t)‖ / ‖e(0)‖ on either side of each arrival, over extreme and random timings."""
    (A, C), timing, gains = (result.spec.plant.A, result.spec.plant.C), result.spec.timing, result.gains
    identity, worst = np.eye(len(A)), 0.0
    shifted = A + result.guarantee.decay_rate * identity

    def draw(low, high):
        return rng.choice([low, high, rng.uniform(low, high)])

    def gain(gap):
        return next((s.L for s in gains.by_gap if gap <= s.up_to), gains.by_gap[-1].L) if gains.by_gap else gains.L

    for _ in range(runs):
        stamps, time, lost = [], draw(0, timing.interval[1]), 0
        while len(stamps) < 7:
            lost = lost + 1 if lost < timing.max_dropouts and rng.random() < 0.6 else 0
            stamps += [] if lost else [time]
            time += draw(*timing.interval)
        arrivals = [stamp + draw(0, timing.max_delay) for stamp in stamps]
        order = np.argsort(arrivals, kind="stable")
        for count, now in ((k + side, arrivals[i]) for k, i in enumerate(order) for side in (0, 1)):
            total, last = identity, 0.0
            for stamp in sorted(stamps[i] for i in order[:count]):
                total, last = (identity - gain(stamp - last) @ C) @ expm(shifted * (stamp - last)) @ total, stamp
            if now <= time:
                worst = max(worst, np.linalg.norm(expm(shifted * (now - last)) @ total, 2))
    return worst


@settings(max_examples=8)
@given(SEEDS)
def test_a_planted_problem_is_proven_and_stays_in_its_envelope(seed):
    result = obsdesign.design(planted(seed, max_delay=0.3 * (seed % 4)))
    assert result.verdict == "proven"
    assert result.guarantee.decay_rate >= 0.2
    assert worst_overshoot(result, np.random.default_rng(seed)) <= result.guarantee.overshoot


@pytest.mark.parametrize(
    "keys",
    [
        {"interval": 1.0},
        {"interval": (0.2, 0.5), "max_dropouts": 2, "max_delay": 0.2},
        {"interval": (0.45, 0.5), "max_dropouts": 2, "max_delay": 1.2, "gain_steps": 5},
        {"interval": (0.05, 1.0), "max_delay": 2.0},
        {"interval": (0.2, 1.0), "max_delay": 0.7, "gain_steps": 3, "decay_rate": 1.2},
    ],
    ids=str,
)
@pytest.mark.parametrize("A", [[[0, 1], [-1, 0]], [[0, 1], [0, 0]]], ids=["oscillator", "tracker"])
def test_lost_late_and_overtaken_samples_stay_in_the_envelope(A, keys):
    result = obsdesign.design(Sporadic(plant={"A": A, "C": [[1, 0]]}, **{"decay_rate": 0.1, **keys}))
    assert result.verdict == "proven"
    worst = worst_overshoot(result, np.random.default_rng(0))
    assert worst <= result.guarantee.overshoot < 1e7 * worst


def test_an_early_first_sample_counts_towards_the_overshoot():
    spec = Sporadic(plant={"A": [[-5]], "C": [[1]]}, interval=(1, 2), gains={"L": [[21]]})
    assert 20 <= obsdesign.verify(spec).guarantee.overshoot <= 21


def test_samples_that_overtake_count_towards_the_overshoot():
    """The gain suits a gap of 1 only. Each time a sample is missing, the next one multiplies the error by 50."""
    steps = [{"up_to": 1.5, "L": [[0.1]]}, {"up_to": 2.5, "L": [[51]]}]
    spec = Sporadic(plant={"A": [[0]], "C": [[1]]}, interval=1, max_delay=3.5, gains={"by_gap": steps})
    assert obsdesign.verify(spec).guarantee.overshoot >= 50**2


def restated(spec, T, time_unit, output_unit):
    plant = {"A": T @ spec.plant.A @ np.linalg.inv(T) * time_unit, "C": output_unit * spec.plant.C @ np.linalg.inv(T)}
    return Sporadic(
        plant=plant,
        interval=np.divide(spec.timing.interval, time_unit),
        decay_rate=spec.required_rate * time_unit,
        gains=spec.gains and {"L": T @ spec.gains.L / output_unit},
    )


@pytest.mark.parametrize("name", ["oscillator", "oscillator-published", "oscillator-blind", "tracker-jitter"])
@settings(max_examples=5)
@given(SEEDS)
def test_the_verdict_survives_another_basis_units_and_time_unit(name, seed):
    rng, n = np.random.default_rng(seed), len(config(name).plant.A)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n)
    time_unit, output_unit = 10 ** rng.uniform(-6, 6, 2)
    spec = restated(config(name), 10 ** rng.uniform(-4, 4, (n, 1)) * basis, time_unit, output_unit)
    result = obsdesign.verify(spec) if spec.gains else obsdesign.design(spec)
    assert result.verdict == solved(name).verdict
    if spec.gains and result.guarantee:
        assert result.guarantee.decay_rate / time_unit == pytest.approx(solved(name).guarantee.decay_rate, rel=0.02)


@pytest.mark.parametrize("speed", [1e3, 1e6])
def test_a_stiff_plant_with_delays(speed):
    plant = {"A": [[-speed, speed, 0], [0, 0, 1], [0, -1, 0]], "C": [[1, 0, 0]]}
    result = obsdesign.design(Sporadic(plant=plant, interval=(0.2, 1), max_delay=0.2, decay_rate=0.3))
    assert result.verdict == "proven"
    assert worst_overshoot(result, np.random.default_rng(0), 4) <= result.guarantee.overshoot
