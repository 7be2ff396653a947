import dataclasses
import math
from fractions import Fraction

import flint
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import CONFIGS, FROZEN

import obsdesign
from obsdesign.kernel.arithmetic.balls import Balls
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.precision import decide
from obsdesign.kernel.gap_maps.interval import peak
from obsdesign.kernel.gap_maps.steps import GapMap
from obsdesign.model.outcome import Guarantee

STORED = sorted([*FROZEN.glob("*.yaml"), *(CONFIGS / "gains").glob("*.yaml")])


def rigorously(check):
    return decide(check, rigorous=True)


def has_certificate(path):
    return bool(obsdesign.load(path).certificate.as_dict())


def scalar_file(L, rate=0.0, P=((1.0,),), A=((0.0,),)):
    """x' = A x sampled once a second, with every state measured."""
    spec = obsdesign.Sporadic(plant={"A": A, "C": np.eye(len(A))}, interval=1, gains={"L": L})
    certificate = type(obsdesign.load(FROZEN / "sporadic.gains.yaml").certificate)(P=P)
    return obsdesign.GainFile(
        spec.replace(gains=None), spec.gains, certificate, Guarantee(decay_rate=rate, overshoot=1e12)
    )


def sizes_in(item):
    if isinstance(item, dict | list):
        return set().union(*map(sizes_in, item.values() if isinstance(item, dict) else item))
    return {abs(item)} if isinstance(item, float | int) else set()


def watch_for_rounded_matrices(monkeypatch, path):
    """Lists the operations that meet a float which is not in the file, other than in a multiple of the identity."""
    stored, met = sizes_in(yaml.safe_load(path.read_text(encoding="utf-8"))) | {0, 1}, []

    def watched(name, operation):
        def run(self, *arguments):
            for M in (M for M in arguments if isinstance(M, np.ndarray)):
                new = {abs(x) for x in M.flat if isinstance(x, float)} - stored
                if new and not (len(new) == 1 and M.ndim == 2 and np.count_nonzero(M) == np.count_nonzero(np.diag(M))):
                    met.append(name)
            return operation(self, *arguments)

        return run

    for name in ("lift", "ladder", "inverse", "norms", "minus_product", "metric"):
        monkeypatch.setattr(Balls, name, watched(name, getattr(Balls, name)))
    return met


@pytest.mark.parametrize(
    "path", [path for path in STORED if has_certificate(path)], ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_every_stored_certificate_holds_in_ball_arithmetic_with_no_matrix_rounded_on_the_way(path, monkeypatch):
    rounded = watch_for_rounded_matrices(monkeypatch, path)
    result = obsdesign.verify(path, rigorous=True)
    assert result.verdict == "proven", result.reason
    assert result.details["rigorous"]
    if getattr(result.certificate, "ages", None) or any(
        key.startswith(("std.", "peak.", "scaled_")) for key in result.guarantee.figures()
    ):
        return  # these checks take factors from floating point on purpose, and bound their residuals or round them up
    # These lift guesses, at left inverses of T or at a residual's steady state, and bound what the guesses miss.
    if result.details.get("method") == "kkl" or getattr(result.gains, "signatures", None):
        assert set(rounded) <= {"lift"}
        return
    # A decomposition picks its coordinates in floating point, and then takes them as exact.
    assert rounded == [] or (rounded == ["lift"] and result.details.get("method") == "decomposition")


def test_the_watch_notices_a_product_in_floating_point(monkeypatch):
    path = FROZEN / "sporadic.gains.yaml"
    file, rounded = obsdesign.load(path), watch_for_rounded_matrices(monkeypatch, path)
    Balls().lift(file.certificate.P @ file.certificate.P)
    assert rounded == ["lift"]


@pytest.mark.parametrize(("speed", "size"), [(1.0, 1.0), (1e170, 1e-100)])
def test_a_hump_between_the_ends_is_seen_in_any_units(speed, size):
    """2 sin(speed · v) on half a turn. At the high speed, the square of the width underflows."""

    def bound(arithmetic):
        parts = [[size, 0.0]], [[0.0, speed], [-speed, 0.0]], [[0.0], [2 / size]]
        return peak(GapMap(*(arithmetic.lift(np.array(M)) for M in parts), 0.0, math.pi / speed), arithmetic)

    with np.errstate(all="ignore"):
        assert rigorously(bound)[0] >= 2


def test_a_flow_that_has_decayed_below_the_range_of_floats_needs_few_cells():
    class Counting(Balls):
        count = 0

        def norms(self, stack):
            self.count += len(stack)
            assert self.count < 1000
            return super().norms(stack)

    arithmetic = Counting()
    parts = (arithmetic.lift(np.array([[x]])) for x in (1.0, -1e5, 1.0))
    assert 0 < peak(GapMap(*parts, 0.06, 0.6), arithmetic) < 1e-100


@pytest.mark.parametrize(
    "path", [path for path in STORED if path.parent == FROZEN and has_certificate(path)], ids=lambda path: path.stem
)
@pytest.mark.parametrize("claim", [{"decay_rate": 500.0}, {"overshoot": 0.9}], ids=str)
def test_a_false_claim_is_rejected_for_every_kind(path, claim):
    file = obsdesign.load(path)
    edited = dataclasses.replace(file, guarantee=file.guarantee.model_copy(update=claim))
    assert obsdesign.verify(edited, rigorous=True).verdict in ("refuted", "undecided")


def test_a_method_without_a_certificate_says_that_nothing_was_rigorous():
    result = obsdesign.verify(FROZEN / "hybrid-kalman.gains.yaml", rigorous=True)
    assert (result.verdict, result.details["rigorous"]) == ("checked", False)


@pytest.mark.parametrize(("shift", "proven"), [(-1e-11, True), (1e-15, False)])
def test_the_rate_of_a_halving_is_log_two(shift, proven):
    result = obsdesign.verify(scalar_file([[0.5]], math.log(2) + shift), rigorous=True)
    assert (result.verdict == "proven") == proven


def test_balls_take_over_unasked_where_enclosures_are_too_wide():
    nearly_singular = [[1.0, 1.0], [1.0, 1.0 + 2.0**-50]]
    file = scalar_file(np.eye(2) / 2, 0.5, nearly_singular, np.zeros((2, 2)))
    assert obsdesign.verify(file).verdict == "proven"
    assert obsdesign.verify(file, rigorous=True).verdict == "proven"


def test_precision_rises_until_a_sign_is_known_and_is_restored():
    before = flint.ctx.prec

    def positive(difference):
        def check(arithmetic):
            third = arithmetic.lift(1.0) / 3
            if not arithmetic.positive(np.array([[third + difference - third]])):
                raise Unproven("not positive")

        return rigorously(check)[1]

    assert positive(1e-10) == 128
    assert positive(1e-100) == 512
    with pytest.raises(Unproven):
        positive(0.0)
    assert flint.ctx.prec == before


@given(st.integers(0, 10**6), st.integers(-200, 200))
def test_norm_bounds_are_tight_and_never_below_the_exact_norm(seed, exponent):
    rng = np.random.default_rng(seed)
    u, v = rng.integers(-99, 99, 4).astype(float), rng.integers(1, 99, 3).astype(float)
    bound = rigorously(lambda arithmetic: arithmetic.norm(arithmetic.lift(np.outer(u, v) * 2.0**exponent)))[0]
    exact_square = Fraction(u @ u) * Fraction(v @ v) * Fraction(4) ** exponent
    assert exact_square <= Fraction(bound) ** 2 <= exact_square * Fraction(1 + 1e-12)


def test_own_gains_and_the_command_line(cli):
    result = cli("verify", CONFIGS / "oscillator-published.yaml", "--rigorous", "--json")
    assert (result.exit_code, result.json["rigorous"]) == (0, True)
