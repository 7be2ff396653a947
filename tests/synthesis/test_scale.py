"""Larger, stiff and badly scaled plants, and the benchmark's own parts."""

import numpy as np
import pytest
import scipy.optimize
from bench import methods, problems
from support import ROOT, config

import obsdesign
from obsdesign.synthesis import descent
from obsdesign.synthesis.problem import Point

PLANTS = ROOT.parent / "shared" / "plants"


@pytest.mark.parametrize("states", [12, 40])
@pytest.mark.parametrize("seed", [None, 1])
def test_a_chain_is_proven_in_any_units_without_a_convex_program(states, seed):
    spec = problems.chain(states) if seed is None else problems.in_random_units("chain", problems.chain(states), seed)
    result = obsdesign.design(spec)
    assert result.verdict == "proven"
    assert "convex" not in result.provenance["proposed_by"]
    assert methods.peak_error(spec, result.gains.L) <= result.guarantee.overshoot


def test_the_convex_program_is_the_default_where_it_is_quick():
    assert obsdesign.design(problems.chain(4)).provenance["proposed_by"].startswith("convex program")


def test_descent_reaches_a_rate_that_no_seed_does():
    result = obsdesign.design(problems.chain(12).replace(decay_rate=0.45))
    assert (result.verdict, result.provenance["proposed_by"]) == ("proven", "first-order descent")


def test_the_peak_error_is_near_the_kalman_gain_s():
    spec = problems.chain(20)
    ours, theirs = obsdesign.design(spec).gains.L, methods.kalman(spec, 1)["L"]
    assert methods.peak_error(spec, ours) <= 2 * methods.peak_error(spec, theirs)


def test_the_time_limit_ends_a_hopeless_search_with_the_best_rate():
    result = obsdesign.design(problems.chain(60).replace(decay_rate=5.0), time_limit=1)
    assert result.verdict == "undecided"
    assert "time limit" in result.reason
    assert result.details["best_rate"] < 5


def test_the_benchmark_s_judge_tells_good_gains_from_bad():
    good, bad = config("oscillator-published"), config("tracker-jitter")
    assert methods.judge(good.replace(decay_rate=0.5), {"L": good.gains.L}, 30)["verdict"] == "proven"
    assert methods.judge(bad, {"L": bad.gains.L, "P": np.eye(3)}, 30)["verdict"] == "refuted"


@pytest.mark.parametrize("sandwich", [False, True])
def test_the_gradient_of_the_descent_matches_differences(sandwich):
    rng = np.random.default_rng(0)
    X, U, V = rng.standard_normal((2, 3, 3)), rng.standard_normal((2, 3, 3)), rng.standard_normal((2, 1, 3))
    cost = descent._cost(X, U if sandwich else None, V, np.array([1.0, 3.0]), np.array([0.1, 0.2]), 5.0)
    cost = descent._with_rounding(cost, Point(np.zeros((3, 1)), rng.standard_normal((3, 3))), 0.1)
    x = np.append(np.eye(3), np.zeros(3)) + 0.1 * rng.standard_normal(12)
    assert cost(x)[1] == pytest.approx(scipy.optimize.approx_fprime(x, lambda x: cost(x)[0]), abs=1e-5)


@pytest.mark.skipif(not PLANTS.is_dir(), reason="the benchmark plants are not beside this checkout")
def test_a_sample_of_the_benchmark_tasks_in_random_units():
    tasks = list(problems.plant_tasks(PLANTS).items())[::16]
    verdicts = {name: obsdesign.design(problems.in_random_units(name, spec, 5)).verdict for name, spec in tasks}
    assert set(verdicts.values()) == {"proven"}, verdicts
