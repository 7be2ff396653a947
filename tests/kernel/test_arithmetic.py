"""The exponential and every enclosure, against Arb at 1500 bits."""

import numpy as np
import pytest
from flint import arb, arb_mat
from hypothesis import given
from hypothesis import strategies as st

from obsdesign.kernel.arithmetic.balls import Balls
from obsdesign.kernel.arithmetic.base import OutOfTime, Unproven
from obsdesign.kernel.arithmetic.doubles import Doubles
from obsdesign.kernel.arithmetic.midrad import Enclosure
from obsdesign.kernel.arithmetic.precision import decide, precision
from obsdesign.numerics.exponential import Flow, accumulated_noise
from obsdesign.search.refutation import surely_grows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SEEDS = st.integers(0, 10**6)
SCALES = st.sampled_from([0, 3, 30, 140])


@pytest.fixture(autouse=True, scope="module")
def many_bits():
    with precision(1500):
        yield


def exact(M):
    return arb_mat(M.tolist())


def floats(M):
    return np.array([float(x) for x in M.entries()]).reshape(M.nrows(), M.ncols())


def assert_encloses(enclosure, truth):
    for mid, rad, value in zip(enclosure.mid.flat, enclosure.rad.flat, truth.entries(), strict=True):
        assert not np.isfinite(mid + rad) or not abs(value - mid) > rad


def in_units(A, exponents):
    scales = 10.0 ** np.array(exponents)
    return A * np.outer(scales, 1 / scales)


def rotated(A):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    return Q @ A @ Q.T


def chain(*poles):
    return np.diag(np.array(poles, dtype=float)) + np.eye(len(poles), k=1)


STRUCTURED = {
    **{f"triangular {d:g}": chain(0.3, 0.3 + d, -20) for d in (1e-16, 1e-13, 1e-10)},
    "lower triangular": chain(0.3, 0.3 + 1e-15, -20).T,
    "defective": 7 * chain(*[-2] * 6),
    "nilpotent": 1e4 * chain(0, 0, 0, 0),
    "stiff": chain(-0.01, -1e6, -1e12),
    "stiff the other way": chain(-1e12, -3, 0.01).T * [[1], [1e9], [1]],
    "decayed": chain(-300, -500, -1e-9),
    "badly scaled": in_units(np.array([[-1.0, 2, 0], [3, -4, 1], [0, 1, -2]]), [0, 60, -40]),
    "badly scaled chain": in_units(chain(0, 0, -10), [12, 0, -12]),
}
DENSE = {
    "nearly defective": chain(-1, -1) + 1e-14 * np.eye(2, k=-1),
    "rotated defective": rotated(3 * chain(-1, -1, -1, -1)),
    "many turns": rotated(np.kron(np.diag([1e4, 3e3, 700]), [[0, 1], [-1, 0]])),
    "rotated stiff": rotated(np.diag([-1e4, -1, -0.1])),
}


@pytest.mark.parametrize("name", STRUCTURED)
@pytest.mark.parametrize("duration", [0.25, 1.0])
def test_the_exponential_is_right_entry_by_entry(name, duration):
    A = STRUCTURED[name]
    truth, flow = (exact(A) * duration).exp(), Flow(A)
    for found in (flow(duration), flow.stack(np.array([1e-9, duration]))[1]):
        np.testing.assert_allclose(found, floats(truth), rtol=1e-11, atol=1e-300)
    enclosure = Doubles().flow(Enclosure.of(A), duration)
    assert_encloses(enclosure, truth)
    assert (enclosure.rad <= 1e-9 * np.abs(enclosure.mid) + 1e-100).all()


@pytest.mark.parametrize("name", DENSE)
def test_the_exponential_of_a_dense_matrix_is_right_in_norm(name):
    truth, enclosure = exact(DENSE[name]).exp(), Doubles().flow(Enclosure.of(DENSE[name]), 1.0)
    np.testing.assert_allclose(Flow(DENSE[name])(1.0), floats(truth), atol=1e-10)
    assert_encloses(enclosure, truth)
    assert enclosure.rad.max() < 1e-8


def test_the_series_on_a_vector_agrees_with_the_matrix():
    flow, z = Flow(chain(*-np.linspace(0, 3, 80))), np.arange(80.0)
    np.testing.assert_allclose(flow.apply(z, 0.7), flow(0.7) @ z, rtol=1e-13)


@pytest.mark.parametrize("size", [1e-149, 1.0, 1e149])
def test_noise_through_a_lag_at_any_scale(size):
    found = accumulated_noise(np.diag([-1e6, 0.0]), size * np.eye(2), 2.0)
    np.testing.assert_allclose(np.diag(found), [size / 2e6, 2 * size], rtol=1e-12)


def wild(rng, shape, scale):
    return rng.standard_normal(shape) * 10.0 ** rng.uniform(-2 * scale, scale, shape) * (rng.random(shape) < 0.8)


def blurred(rng, M):
    """An enclosure, and one of its corners."""
    rad = np.abs(M) * 10.0 ** rng.uniform(-17, -3) * rng.integers(2)
    return Enclosure.of(M).widened(rad), exact(M) + exact(rad * rng.choice([-1, 1], M.shape))


@given(SEEDS, SCALES)
def test_sums_and_products_enclose_every_corner(seed, scale):
    rng = np.random.default_rng(seed)
    (A, a), (B, b), (C, c) = (blurred(rng, wild(rng, (4, 4), scale)) for _ in range(3))
    assert_encloses(A @ B - C, a * b - c)
    assert_encloses((A @ B @ C).ldexp(-700) / 3, a * b * c / 3 / 2**700)
    assert_encloses(A * arb.pi() + 0.1 * B.T, a * arb.pi() + b.transpose() * 0.1)
    assert_encloses(Doubles().minus_product(A.mid @ B.mid, A, B), exact(A.mid @ B.mid) - a * b)


def test_a_difference_that_cancels_keeps_its_digits():
    L, C = np.random.default_rng(0).standard_normal((2, 30, 30))
    difference = Doubles().minus_product(L @ C, L, C)
    assert_encloses(difference, exact(L @ C) - exact(L) * exact(C))
    assert difference.rad.max() < 1e-18


@given(SEEDS, st.sampled_from([0, 1, 2]))
def test_exponentials_enclose_every_corner_on_every_rung(seed, scale):
    rng = np.random.default_rng(seed)
    M = wild(rng, (4, 4), scale)
    A, a = blurred(rng, np.triu(M) if seed % 2 else M)
    ladder = Doubles().ladder(A)
    for level in (0, 3, 30):
        assert_encloses(ladder(level), (a / 2**level).exp())


@given(SEEDS, SCALES)
def test_inverses_are_enclosed_or_refused(seed, scale):
    rng = np.random.default_rng(seed)
    M = rotated(np.diag(10.0 ** rng.uniform(-seed % 14 - 13, 0, 4)))
    A, a = blurred(rng, in_units(M, rng.uniform(-scale, scale, 4) / 2))
    try:
        assert_encloses(Doubles().inverse(A), a.inv())
    except Unproven as failure:
        assert failure.rounding
        assert np.linalg.cond(M) * (A.rad / np.abs(A.mid) + 1e-16).max() > 1e-4


@given(SEEDS, SCALES)
def test_a_norm_is_above_that_of_every_corner(seed, scale):
    rng = np.random.default_rng(seed)
    A, a = blurred(rng, wild(rng, (5, 3), scale))
    bound = Doubles().norm(A)
    room = np.array((exact(np.eye(3)) * arb(bound) ** 2 - a.transpose() * a).entries()).reshape(3, 3)
    assert Balls().positive(room) or not A.mid.any()
    assert bound <= np.linalg.norm(A.mid, 2) * (1 + 1e-12) + 4 * A.rad.max() + 1e-140


@given(SEEDS, SCALES)
def test_a_matrix_at_the_edge_of_definiteness_passes_only_if_it_is_definite(seed, scale):
    rng = np.random.default_rng(seed)
    least, units = rng.choice([-1e-13, -1e-16, 0, 1e-16, 1e-12]), 10.0 ** rng.uniform(-scale, scale, 5) / 4
    M = rotated(np.diag([least, 0.1, 1, 1, 2]))
    M = (M + M.T) * np.outer(units, units) ** 0.5
    assert Doubles().positive(M) <= Balls().positive(M)
    assert Doubles().positive(M) or least < 1e-12 or scale > 30


@given(SEEDS, st.sampled_from([1e-280, 1.0, 1e149]))
def test_a_metric_bounds_the_norm_of_the_stored_matrix_from_both_sides(seed, size):
    P = rotated(np.diag(10.0 ** np.random.default_rng(seed).uniform(-13, 0, 4))) * size
    metric = Doubles().metric(P := P + P.T, "P")
    T, share = exact(metric.frame[0].mid), (1 + arb(metric.distortion) + 1e-15) ** 2
    for difference in (T.transpose() * T * share - exact(P), exact(P) * share - T.transpose() * T):
        assert Balls().positive(np.array(difference.entries()).reshape(4, 4))


@pytest.mark.parametrize("routine", ["cholesky", "eigvalsh", "inv"])
def test_no_bound_believes_a_library_that_is_wrong(routine, monkeypatch):
    M, honest = rotated(np.diag([-0.01, 1.0, 2.0])), getattr(np.linalg, routine)
    lies = {"cholesky": lambda A: 0.9 * honest(A + np.eye(3)), "eigvalsh": lambda A: 0.5 * np.abs(honest(A))}
    monkeypatch.setattr(np.linalg, routine, lies.get(routine, lambda A: 1.01 * honest(A)))
    assert Doubles().norm(M) >= 2
    assert not Doubles().positive(M)
    assert_encloses(Doubles().inverse(M), exact(M).inv())


def test_an_enclosure_never_turns_into_its_midpoint():
    for lose_the_radius in (np.asarray, np.abs, np.linalg.inv, np.trace):
        with pytest.raises(TypeError):
            lose_the_radius(Enclosure.of(np.eye(2)))


@pytest.mark.parametrize("radius", [1 - 1e-9, 1.0, 1 + 1e-8, 3.0])
@pytest.mark.parametrize("shape", [np.eye(3), np.eye(3) + 1e5 * np.eye(3, k=1), np.roll(np.eye(3), 1, 0)])
def test_growth_is_confirmed_exactly_above_a_radius_of_one(shape, radius):
    assert surely_grows(lambda arithmetic: arithmetic.lift(shape * radius)) == (radius > 1)


@pytest.mark.parametrize("rigorous", [False, True])
def test_a_check_stops_at_its_deadline(rigorous):
    with pytest.raises(OutOfTime):
        decide(lambda arithmetic: arithmetic.norm(arithmetic.lift(np.eye(2))), deadline=0.0, rigorous=rigorous)
