"""Bounds and verdicts on a processor that flushes subnormal numbers to zero, or rounds in another direction."""

import contextlib
import ctypes
import platform
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from flint import arb
from generated import CC
from support import FROZEN

import obsdesign
from obsdesign.kernel.arithmetic import float_mode
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.doubles import Doubles
from obsdesign.kernel.arithmetic.midrad import TINY, Enclosure, minus_product, summed_product
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kernel.arithmetic.scalars import lower, plus, times, upper

# Bits of the x86 control register MXCSR.
FLUSH_TO_ZERO = 0x8000
DENORMALS_ARE_ZERO = 0x0040
ROUND_DOWN = 0x2000
ROUND_UP = 0x4000
FAST_MATH = FLUSH_TO_ZERO | DENORMALS_ARE_ZERO
MODE_BITS = FAST_MATH | ROUND_DOWN | ROUND_UP
SOURCE = """
#include <xmmintrin.h>
unsigned get_mode(void) { return _mm_getcsr(); }
void set_mode(unsigned bits) { _mm_setcsr(bits); }
"""
SUBNORMAL = 1e-310
flushing = pytest.mark.parametrize("bits", [FLUSH_TO_ZERO, DENORMALS_ARE_ZERO, FAST_MATH], ids=["FTZ", "DAZ", "both"])
exact = np.frompyfunc(Fraction, 1, 1)


@pytest.fixture(scope="module")
def mode(tmp_path_factory):
    """Runs a block with these bits set, and checks that the block leaves them set."""
    if CC is None or platform.machine() != "x86_64":
        pytest.skip("needs a C compiler and an x86 processor")
    path = tmp_path_factory.mktemp("mode") / "mode.so"
    subprocess.run([CC, "-shared", "-fPIC", "-xc", "-", "-o", path], input=SOURCE, text=True, check=True)
    library = ctypes.CDLL(str(path))

    @contextlib.contextmanager
    def switched(bits):
        before = library.get_mode()
        library.set_mode(before | bits)
        try:
            assert not float_mode.rounds_as_assumed()
            with np.errstate(all="ignore"):
                yield
            assert library.get_mode() & MODE_BITS == bits
        finally:
            library.set_mode(before)

    return switched


@pytest.fixture
def mode_is_stuck(monkeypatch):
    def missing():
        raise OSError("no such library")

    monkeypatch.setattr(float_mode, "_c99_default", missing)


@flushing
def test_scalar_bounds_stay_bounds(mode, bits):
    tiny = arb(2) ** -1050
    with mode(bits):
        above = upper(tiny)
        below = lower(-tiny)
        products = times(1e-200, 1e-200, 1e300), times(SUBNORMAL, 1e300)
        total = plus(SUBNORMAL, SUBNORMAL)
    assert below <= -tiny < tiny <= above
    assert products[0] >= 1e-100
    assert products[1] >= 1e-10
    assert total >= 2 * SUBNORMAL


@flushing
@pytest.mark.parametrize("left", [SUBNORMAL, 1e-300, 2.0**-499, TINY / 2, 2 * TINY, 1.0])
def test_enclosures_hold_the_exact_result(mode, bits, left):
    rng = np.random.default_rng(0)
    for right in (SUBNORMAL, 1e-300, 2.0**-499, 2 * TINY, 1.0, 1e280):
        A = left * rng.uniform(0.6, 1, (3, 3))
        B = right * rng.uniform(-1, 1, (3, 3))
        with mode(bits):
            a = Enclosure.of(A)
            found = [a + B, a * B, a @ B, minus_product(a, A, B), a.ldexp(900), a.ldexp(-600)]
        a, b = exact(A), exact(B)
        truths = [a + b, a * b, a @ b, a - a @ b, a * 2**900, a / 2**600]
        for enclosure, truth in zip(found, truths, strict=True):
            assert (abs(truth - exact(enclosure.mid)) <= exact(enclosure.rad)).all()


@flushing
def test_an_enclosed_norm_counts_subnormal_entries(mode, bits):
    M = np.full((2, 2), SUBNORMAL)
    with mode(bits):
        bound = Doubles().norm(Enclosure.of(M) * 1e300)
    assert bound >= 2e-10


def bound_on_amplified_subnormal(arithmetic):
    return arithmetic.norm(arithmetic.lift(np.array([[SUBNORMAL]])) @ arithmetic.lift(np.array([[1e300]])))


@pytest.mark.parametrize("rigorous", [False, True])
@pytest.mark.parametrize("bits", [FAST_MATH, ROUND_DOWN, ROUND_UP])
def test_a_check_gives_the_same_bound_in_every_mode(mode, bits, rigorous):
    with mode(bits):
        found = decide(bound_on_amplified_subnormal, rigorous=rigorous)
    assert found == decide(bound_on_amplified_subnormal, rigorous=rigorous)


@pytest.mark.parametrize("name", ["sporadic", "sporadic-sensors", "hybrid", "switched"])
def test_a_gain_file_gets_the_same_result_under_flushing(mode, name):
    path = FROZEN / f"{name}.gains.yaml"
    expected = obsdesign.verify(path)
    with mode(FAST_MATH):
        found = obsdesign.verify(path)
    assert found.verdict == "proven"
    assert found.as_dict() == expected.as_dict()


def test_a_subnormal_number_in_a_spec_is_read_under_flushing(mode, tmp_path):
    path = tmp_path / "spec.yaml"
    path.write_text("kind: sporadic\nplant: {A: [[1.0e-310]], C: [[1]]}\ntiming: {interval: [1, 2]}\n")
    with mode(FAST_MATH):
        spec = obsdesign.load(path)
    assert spec.plant.A[0, 0] == SUBNORMAL


def test_where_the_mode_cannot_be_left_balls_prove_all_but_subnormal_numbers(mode, mode_is_stuck):
    with mode(FAST_MATH):
        assert decide(lambda _: None)[1] == 128
        assert obsdesign.verify(FROZEN / "sporadic.gains.yaml").verdict == "proven"
        with pytest.raises(Unproven, match="treats such numbers as zero"):
            decide(bound_on_amplified_subnormal)


@pytest.mark.parametrize(
    ("left", "right"),
    [((2, 3), (3, 4)), ((5, 2, 3), (3, 4)), ((2, 3), (5, 3, 4)), ((3,), (3, 4)), ((2, 3), (3,)), ((2, 0), (0, 4))],
)
def test_the_product_without_blas_is_the_matrix_product(left, right):
    rng = np.random.default_rng(0)
    A = rng.integers(-9, 9, left).astype(float)
    B = rng.integers(-9, 9, right).astype(float)
    assert np.array_equal(summed_product(A, B), A @ B)


def test_the_product_without_blas_refuses_sides_that_differ():
    with pytest.raises(ValueError, match="no product"):
        summed_product(np.ones((2, 1)), np.ones((3, 2)))


def test_no_enclosed_product_is_left_to_blas():
    class WithoutBlas(np.ndarray):
        def __array_ufunc__(self, ufunc, method, *inputs, **options):
            assert ufunc is not np.matmul
            result = getattr(ufunc, method)(*map(np.asarray, inputs), **options)
            return result.view(WithoutBlas) if isinstance(result, np.ndarray) else result

    M = Enclosure(np.eye(3).view(WithoutBlas), np.full((3, 3), 1e-9).view(WithoutBlas))
    assert np.array_equal((M @ M).mid, np.eye(3))
    assert not minus_product(M, M, M).mid.any()
