"""`guarantee.warm_up`, against a covariance recursion of its own on a search of timings, and against a forger."""

import copy
import functools
import itertools

import numpy as np
import pytest
import scipy.linalg
from soundness.files import judged

import obsdesign
from obsdesign.kernel.warm_up import diagonal_cover

CART = {"A": [[0, 1], [0, -0.2]]}
CORRELATED = [[400, -30], [-30, 9]]
SENSORS = {
    "one": {"gps": {"C": [[1, 0]], "interval": [0.5, 1], "noise": 1}},
    "late": {"gps": {"C": [[1, 0]], "interval": [0.5, 1], "noise": 1, "max_delay": 0.4}},
    "losses": {"gps": {"C": [[1, 0]], "interval": [1, 1], "noise": 1, "losses": {"at_most": 1, "in_any": 4}}},
    "two": {
        "gps": {"C": [[1, 0]], "interval": [0.5, 1], "noise": 1},
        "wheel": {"C": [[0, 1]], "interval": [0.25, 0.5], "noise": 0.5},
    },
}
CASES = [*itertools.product(SENSORS, ("fixed", "kalman")), ("steps", "fixed"), ("steps", "kalman")]
STEP = 0.25  # every gap of the search is a multiple of it


def spec_of(case, method, initial=CORRELATED, **keys):
    plant = {"A": scipy.linalg.expm(np.array(CART["A"]) * STEP), "dt": STEP} if case == "steps" else CART
    noise = {"process": [0, 0.05], "initial": initial}
    return obsdesign.Sporadic(
        plant=plant, sensors=SENSORS.get(case, SENSORS["one"]), noise=noise, method=method, **keys
    )


@functools.cache
def designed(case, method):
    result = obsdesign.design(
        spec_of(case, method, **({"gain_steps": 1} if method == "fixed" and case != "two" else {}))
    )
    assert result.verdict == "proven", result
    return result


def last_excess(result, cycles):
    """The last time at which a standard deviation is over 10% above its bound, if each sensor repeats its cycle."""
    spec, A, W = result.spec, np.array(CART["A"]), np.diag([0, 0.05])
    blocks = scipy.linalg.expm(np.block([[-A, W], [0 * A, A.T]]) * STEP)
    F, Q = blocks[2:, 2:].T, W if spec.plant.dt else blocks[2:, 2:].T @ blocks[:2, 2:]
    bound, P, last = np.array(list(result.guarantee.std.values())), np.array(CORRELATED, dtype=float), 0.0
    due = {name: set(np.cumsum(np.resize(cycle, 400)).tolist()) for name, cycle in cycles.items()}
    for k in range(1, 400):
        P = F @ P @ F.T + Q
        last = k * STEP if (np.sqrt(P.diagonal()) > 1.1 * bound).any() else last
        for name, sensor in spec.sensors.items():
            if k * STEP in due[name]:
                C, R = sensor.C, sensor.noise
                L = P @ C.T / (C @ P @ C.T + R) if spec.is_kalman else result.gains.L[name]
                P = (np.eye(2) - L @ C) @ P @ (np.eye(2) - L @ C).T + L @ R @ L.T
    return last


@functools.cache
def slowest_found(case, method):
    result = designed(case, method)
    options = {
        name: [[2, 1, 1], [1]] if own.losses else [list(ends) for ends in itertools.product(own.interval, repeat=2)]
        for name, own in result.spec.sensors.items()
    }
    return max(
        last_excess(result, dict(zip(options, own, strict=True))) for own in itertools.product(*options.values())
    )


@pytest.mark.parametrize(("case", "method"), CASES)
def test_the_warm_up_holds_and_is_of_use(case, method):
    result, found = designed(case, method), slowest_found(case, method)
    assert 0 < found <= result.guarantee.warm_up <= 12 * found
    assert obsdesign.verify(result.gain_file(), rigorous=True).verdict == "proven"


def forgeries(file):
    """Certificates that promise a quicker start than the honest one."""
    yield file
    ladder = file["certificate"].get("warm_up", [])
    for faster, tighter, kept in itertools.product((1, 3, 100), (1, 0.2, 5), (slice(None), slice(1), slice(-1, None))):
        forged = copy.deepcopy(ladder[kept])
        for rung in forged:
            rung["decay_rate"] *= faster
            for holder, key in [
                (rung, "P"),
                (rung, "by_debt"),
                *((own, "Y") for own in rung.get("timers", {}).values()),
            ]:
                if key in holder:
                    holder[key] = (np.array(holder[key]) * tighter).tolist()
        if forged:
            yield file | {"certificate": file["certificate"] | {"warm_up": forged}}
    own_bounds = [bound | {"decay_rate": 50.0} for bound in file["certificate"]["std"]]
    yield file | {"certificate": file["certificate"] | {"warm_up": own_bounds}}


@pytest.mark.parametrize(("case", "method"), CASES)
def test_no_forged_certificate_proves_a_false_warm_up(case, method):
    file = designed(case, method).gain_file().as_dict()
    file["guarantee"]["warm_up"] = 0.99 * slowest_found(case, method)
    assert {str(judged(forged, time_limit=2).verdict) for forged in forgeries(file)} == {"undecided"}


@pytest.mark.parametrize("method", ["fixed", "kalman"])
def test_a_larger_first_error_than_the_proven_one_is_rejected(method):
    file = designed("one", method).gain_file().as_dict()
    file["spec"]["noise"]["initial"] = (100 * np.array(CORRELATED)).tolist()
    assert judged(file).verdict == "undecided"


def test_the_warm_up_of_a_scalar_plant_is_near_its_closed_form():
    """With the gain 1/2 and gaps of 1, the first variance is quartered at each sample. The bound is 5/3."""
    noise = {"process": 1, "measurement": 1, "initial": 1e6}
    result = obsdesign.verify(
        obsdesign.Sporadic(plant={"A": 0, "C": 1}, timing={"interval": 1}, noise=noise, gains={"L": 0.5})
    )
    exact = np.ceil(np.log(1e6 / (0.21 * 5 / 3)) / np.log(4))
    assert exact <= result.guarantee.warm_up <= 1.15 * exact


def test_the_kalman_filter_starts_from_the_stated_covariance():
    np.testing.assert_array_equal(designed("one", "kalman").gains.P0, CORRELATED)
    singular = obsdesign.design(spec_of("one", "kalman", initial=[100, 0]))
    assert singular.gains.P0[1, 1] > 0 and singular.guarantee.warm_up > 0


def test_a_filter_that_starts_too_sure_gets_no_warm_up():
    result = obsdesign.verify(spec_of("one", "kalman", gains={"P0": 1}))
    assert result.verdict == "proven" and result.guarantee.warm_up is None
    assert "gains.P0 does not cover noise.initial" in " ".join(result.notes)


def test_a_file_with_a_first_error_has_the_third_format():
    assert designed("one", "fixed").gain_file().as_dict()["format"] == "obsdesign-gains/3"


def test_a_first_error_of_the_wrong_size_is_refused():
    with pytest.raises(obsdesign.InputError, match=r"noise\.initial"):
        spec_of("one", "fixed", initial=[1, 2, 3])


def test_the_diagonal_cover_lies_above_the_covariance():
    root = np.random.default_rng(0).standard_normal((5, 3)) * [[1e-3], [1], [0], [50], [1]]
    sizes = diagonal_cover(root @ root.T)
    used = sizes > 0
    assert used.tolist() == [True, True, False, True, True]
    assert 0.5 < np.linalg.norm(root[used] / sizes[used, None], 2) <= 1
