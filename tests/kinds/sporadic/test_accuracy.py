"""Proven standard deviations, against Riccati equations and a filter written out by hand."""

import dataclasses
import functools
import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CONFIGS, config

import obsdesign
from obsdesign import InputError, Sporadic

CART = {"A": [[0, 1], [0, 0]], "states": ["position", "speed"]}
GPS = {"C": [1, 0], "interval": [0.5, 1], "noise": 1}
WHEEL = {"C": [0, 1], "interval": [0.1, 0.25], "noise": 0.04}
WALK = {"plant": {"A": 0, "C": 1}, "interval": (1, 2), "noise": {"process": 0.01, "measurement": 1}}
METHODS = pytest.mark.parametrize("method", ["kalman", "fixed"])


def cart(method="kalman", gps=None, wheel=None, **keys):
    sensors = {"gps": GPS | (gps or {}), "wheel": WHEEL | (wheel or {})}
    return Sporadic(plant=CART, sensors=sensors, noise={"process": [0, 0.5]}, method=method, **keys)


@functools.cache
def designed(method):
    return obsdesign.design(cart(method))


def std_of(result):
    assert result.verdict == "proven", result.reason
    return np.array(list(result.guarantee.std.values()))


def cart_step(gap):
    return np.array([[1, gap], [0, 1]]), 0.5 * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])


def followed(spec, gains, events):
    """The largest standard deviations of the cart on (time, sensor) events, from no error."""
    X, worst, now, used = np.zeros((2, 2)), np.zeros(2), 0.0, {}
    for time, name in sorted(events):
        (E, Q), sensor = cart_step(time - now), spec.sensors[name]
        X, now = E @ X @ E.T + Q, time
        worst = np.maximum(worst, X.diagonal())
        if time - used.get(name, -math.inf) >= (gains.holdoff or {}).get(name, 0):
            L = gains.L[name] if gains.L else X @ sensor.C.T / (sensor.C @ X @ sensor.C.T + sensor.noise)
            kept, used[name] = np.eye(2) - L @ sensor.C, time
            X = kept @ X @ kept.T + L @ sensor.noise @ L.T
            worst = np.maximum(worst, X.diagonal())
    return np.sqrt(worst)


def random_events(spec, seed):
    rng = np.random.default_rng(seed)
    gaps = {name: rng.choice(own.interval, 600, p=rng.dirichlet([0.3, 0.3])) for name, own in spec.sensors.items()}
    end = min(40, *(own.sum() for own in gaps.values()))
    return [(time, name) for name, own in gaps.items() for time in np.cumsum(own) if time <= end]


@METHODS
def test_a_periodic_sensor_has_the_covariance_of_the_riccati_equation(method):
    E, Q = cart_step(0.7)
    before = scipy.linalg.solve_discrete_are(E.T, np.eye(2, 1), Q, np.eye(1))
    spec = Sporadic(plant=CART, sensors={"gps": GPS | {"interval": 0.7}}, noise={"process": [0, 0.5]}, method=method)
    ratios = std_of(obsdesign.design(spec)) / np.sqrt(before.diagonal())
    assert 1 <= ratios.min() <= ratios.max() < 1.015


@METHODS
def test_the_bound_is_close_to_the_longest_gaps(method):
    result = designed(method)
    events = [(k * gap, name) for name, gap in (("gps", 1), ("wheel", 0.25)) for k in range(1, int(80 / gap))]
    attained = followed(result.spec, result.gains, events)
    assert (attained <= std_of(result)).all()
    assert (std_of(result) < 1.07 * attained).all()
    assert (np.array(list(result.details["accuracy"]["worst_found"].values())) >= attained * (1 - 1e-9)).all()
    assert obsdesign.verify(result, rigorous=True).details["rigorous"]


@METHODS
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_no_schedule_exceeds_the_bound(method, seed):
    result = designed(method)
    assert (followed(result.spec, result.gains, random_events(result.spec, seed)) <= std_of(result)).all()


@METHODS
def test_gaps_of_zero(method):
    result = obsdesign.design(cart(method, gps={"interval": [0, 1]}))
    assert bool(result.gains.holdoff) == (method == "fixed")
    for seed in range(6):
        assert (followed(result.spec, result.gains, random_events(result.spec, seed)) <= std_of(result)).all()


@pytest.mark.parametrize("timing", [{"max_delay": 0.4}, {"max_dropouts": 1}], ids=str)
def test_a_late_or_lost_sample_counts(timing):
    """A random walk's variance rises with the age of the last sample, so the longest gaps are the worst."""
    gap, age = (1, 1.4) if "max_delay" in timing else (2, 2)
    after = (math.sqrt(gap**2 + 4 * gap) - gap) / 2
    sensors = {"own": {"C": 1, "interval": [0.5, 1], "noise": 1, **timing}}
    for more in ({}, {"useless": {"C": 1, "interval": [1, 3], "noise": 1e9}}):
        spec = Sporadic(plant={"A": 0}, sensors=sensors | more, noise={"process": 1}, method="kalman")
        assert 1 - 1e-6 <= std_of(obsdesign.design(spec))[0] / math.sqrt(after + age) < 1.03


def test_other_units_give_the_same_figures():
    """Millimetres, kilometres per hour, and hours."""
    units = np.array([1e3, 3.6])
    sensors = {
        name: {"C": np.array(own["C"]) / units, "interval": np.array(own["interval"]) / 3600, "noise": own["noise"]}
        for name, own in (("wheel", WHEEL), ("gps", GPS))
    }
    plant, noise = {"A": [[0, 1e6], [0, 0]]}, {"process": [0, 0.5 * 3.6**2 * 3600]}
    result = obsdesign.design(Sporadic(plant=plant, sensors=sensors, noise=noise, method="kalman"))
    np.testing.assert_allclose(std_of(result) / units, std_of(designed("kalman")), rtol=0.01)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("altitude", [0.5026, 0.2453, 0.0463, 0.4535]),
        ("three-rates", [0.3581, 0.0458, 0.2544]),
        ("upright-pendulum", [0.0101, 0.0881]),
        ("rooms", [0.1777, 0.2094, 0.1898, 0.1928, 0.2134, 0.2063]),
    ],
)
def test_the_shipped_files_are_near_what_an_independent_search_attains(name, published):
    ratios = np.array(list(obsdesign.load(CONFIGS / "gains" / f"{name}.gains.yaml").guarantee.std.values())) / published
    assert 0.997 < ratios.min() <= ratios.max() < (1.06 if config(name).method == "kalman" else 1.15)


@METHODS
def test_a_goal_is_met_or_refuted_with_a_schedule(method):
    worst = designed("kalman").details["accuracy"]["worst_found"]["position"]
    assert std_of(obsdesign.design(cart(method, goal={"std": {"position": 1.02 * worst}})))[0] <= 1.02 * worst
    result = obsdesign.design(cart(method, goal={"std": {"position": 0.99 * worst}}))
    assert result.verdict == "refuted"
    found = result.counterexample
    events = [(time + k * found.period, name) for name, own in found.events.items() for time in own for k in range(150)]
    assert followed(result.spec, designed("kalman").gains, events)[0] == pytest.approx(found.std, rel=1e-6)
    for name, own in found.events.items():
        (low, high), gaps = result.spec.sensors[name].interval, np.diff([own[-1] - found.period, *own])
        assert low - 1e-12 <= gaps.min() <= gaps.max() <= high + 1e-12


def test_the_limit_of_a_random_walk_has_a_closed_form():
    """The variance X before a sample solves X² = v (X + 1), so X = 4 at a gap of 3.2."""
    sensors = {"own": {"C": 1, "interval": [0.5, 1], "noise": 1}}
    spec = Sporadic(plant={"A": 0}, sensors=sensors, noise={"process": 1}, method="kalman", goal={"std": {"x1": 2}})
    found = obsdesign.limit(spec, sensor="own").limit
    assert 3.12 < found.proven <= 3.2 <= found.refuted < 3.21


def test_fixed_gains_meet_a_rate_too():
    result = obsdesign.design(cart("fixed", decay_rate=0.4))
    assert result.guarantee.decay_rate >= 0.4 > designed("fixed").guarantee.decay_rate
    assert std_of(result)[0] > std_of(designed("fixed"))[0]


def test_sensors_without_noise_get_a_rate_alone():
    sensors = {name: {"C": own["C"], "interval": own["interval"]} for name, own in (("gps", GPS), ("wheel", WHEEL))}
    guarantee = obsdesign.design(Sporadic(plant=CART, sensors=sensors, decay_rate=0.3)).guarantee
    assert (guarantee.std, guarantee.decay_rate >= 0.3) == (None, True)


@pytest.mark.parametrize(
    ("wheel", "goal", "verdict"),
    [(0.5, {}, "proven"), (2.5, {}, "refuted"), (0.01, {"std": {"speed": 0.6}}, "refuted")],
)
def test_own_gains_are_judged(wheel, goal, verdict):
    spec = cart("fixed", goal=goal, gains={"L": {"gps": [0.3, 0], "wheel": [0, wheel]}})
    assert obsdesign.verify(spec).verdict == verdict


@pytest.mark.parametrize("states", [2, 30])
def test_the_one_sensor_form_gains_a_bound_at_any_size(states):
    A = -0.3 * np.eye(states) + np.eye(states, k=1) - np.eye(states, k=-1)
    spec = Sporadic(
        plant={"A": A, "C": np.eye(states)[::2]}, interval=(0.2, 0.4), noise={"process": 1, "measurement": 1}
    )
    result = obsdesign.design(spec)
    for judged in (result, obsdesign.verify(spec.replace(gains=result.gains))):
        ratios = std_of(judged) / list(judged.details["accuracy"]["worst_found"].values())
        assert judged.certificate.P is not None
        assert 1 <= ratios.min() <= ratios.max() < 1.3


def test_a_state_without_noise_and_one_that_nothing_sees():
    sensors = {
        "a": {"C": [1, 1, 0], "interval": [1, 2], "noise": 1},
        "b": {"C": [1, 0, 0], "interval": [3, 5], "noise": 1},
    }
    spec = Sporadic(plant={"A": np.diag([-1.0, 0, -2])}, sensors=sensors, noise={"process": [2, 0, 4]}, method="kalman")
    first, bias, unseen = std_of(obsdesign.design(spec))
    assert (first < 1.03, bias < 0.1, 1 <= unseen < 1.01) == (True, True, True)


def test_a_plant_too_large_for_timers_is_told_so(monkeypatch):
    monkeypatch.setattr("obsdesign.synthesis.accuracy._MOST_UNKNOWNS", 10)
    assert "2 coupled states with 2 sensors are too many" in obsdesign.design(cart()).reason


def test_an_early_first_sample_meets_every_gain_of_a_table():
    table = [{"up_to": 0.5, "L": 1.9}, {"up_to": 2, "L": 0.1318}]
    assert obsdesign.verify(Sporadic(**WALK, gains={"by_gap": table}, goal={"std": {"x1": 0.5}})).verdict == "undecided"


def test_a_holdoff_may_outlast_the_gaps():
    thinned, plain = (
        obsdesign.verify(Sporadic(**WALK, gains={"L": 0.2, **more})) for more in ({"holdoff": {"sample": 2.5}}, {})
    )
    assert std_of(thinned)[0] > 1.1 * std_of(plain)[0]


def forged(file, part, change):
    content = getattr(file, part).as_dict()
    change(content)
    return dataclasses.replace(file, **{part: type(getattr(file, part)).parse(content)})


def timer(certificate):
    return certificate["std"][0]["timers"]["gps"]


FORGERIES = {
    "a smaller figure": ("guarantee", lambda g: g["std"].update(speed=0.9 * g["std"]["speed"])),
    "a longer gap": ("spec", lambda s: s["sensors"]["gps"].update(interval=[0.5, 1.005])),
    "a delay": ("spec", lambda s: s["sensors"]["wheel"].update(max_delay=0.05)),
    "a lost sample": ("spec", lambda s: s["sensors"]["wheel"].update(max_dropouts=1)),
    "a worse sensor": ("spec", lambda s: s["sensors"]["gps"].update(noise=1.5)),
    "more process noise": ("spec", lambda s: s["noise"].update(process=[0, 0.6])),
    "a missing timer": ("certificate", lambda c: c["std"][0]["timers"].pop("wheel")),
    "a false floor": ("certificate", lambda c: timer(c).update(floor=(1e3 * np.eye(2)).tolist())),
    "stretched knots": ("certificate", lambda c: timer(c).update(knots=[2 * x for x in timer(c)["knots"]])),
    "a missing coefficient": ("certificate", lambda c: timer(c)["Y"].pop()),
    "other states": ("certificate", lambda c: c["std"][0].update(states=[0])),
    "no bound": ("certificate", lambda c: c.pop("std")),
}


@METHODS
@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forged_file_is_not_proven(method, forgery):
    result = obsdesign.verify(forged(designed(method).gain_file(), *FORGERIES[forgery]))
    assert result.verdict == "undecided"
    assert "the certificate passed" not in result.reason


@pytest.mark.parametrize(("method", "verdict"), [("kalman", "undecided"), ("fixed", "refuted")])
def test_a_forged_gap_that_reaches_the_recovery_gains_is_not_proven(method, verdict):
    """The Kalman filter's gain for that gap is lower than the fixed one, and misses the claimed rate."""
    file = forged(designed(method).gain_file(), "spec", lambda s: s["sensors"]["gps"].update(interval=[0.5, 1.2]))
    result = obsdesign.verify(file)
    assert result.verdict == verdict
    assert "the certificate passed" not in result.reason


def test_a_rate_above_its_certificate_is_not_proven():
    file = forged(designed("fixed").gain_file(), "guarantee", lambda g: g.update(decay_rate=50))
    assert obsdesign.verify(file).verdict == "refuted"
    file = forged(file, "certificate", lambda c: c["decay"][0].update(decay_rate=50))
    assert obsdesign.verify(file).verdict == "refuted"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gains": {"P0": [1, 0]}}, "gains.P0 is singular"),
        ({"gains": {"L": [1, 0]}}, "gains.L is no parameter of the method kalman"),
        ({"decay_rate": 1}, "owes no rate"),
        ({"goal": {"std": {"sped": 1}}}, "did you mean speed"),
        ({"gps": {"noise": 0}}, "sensors.gps.noise is singular"),
        ({"gps": {"noise": None}}, "sensors.gps has no noise"),
        ({"method": "fixed", "gains": {"L": {"gps": [1, 0]}}}, "no L for the sensor `wheel`"),
        ({"method": "fixed", "decay_rate": "fastest"}, "does not go with `sensors`"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        cart(**keys)
