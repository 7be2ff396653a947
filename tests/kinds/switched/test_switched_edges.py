"""Problems at the edge of what the LMIs reach: faintly seen modes, bad scaling and rates without slack."""

import numpy as np
import pytest
from scipy.linalg import expm

import obsdesign
from obsdesign.kinds.switched.lyapunov import Norm, contracting_gain, graded_frame, weighted
from obsdesign.kinds.switched.programs import Programs
from obsdesign.numerics.search import Search

BOTH_WAYS = [{"from": "a", "to": "b", "output": "b"}, {"from": "b", "to": "a", "output": "a"}]
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def test_a_rate_within_a_billionth_of_the_slowest_mode_is_proven():
    damping, turns = {"a": 0.7, "b": 1.3}, {"a": 2.0, "b": -1.0}
    modes = {q: {"A": [[0, w], [-w, -damping[q]]], "C": [[1, 0]]} for q, w in turns.items()}
    gains = {"L": {q: [[d], [0]] for q, d in damping.items()}}
    spec = obsdesign.Switched(modes=modes, transitions=BOTH_WAYS, gains=gains, decay_rate=0.7 * (1 - 1e-9))
    assert obsdesign.verify(spec).verdict == "proven"


def test_a_faintly_seen_mode_pays_for_a_blind_one():
    plants = {"a": [[0.1, 1e-5], [0.5, 0.3]], "b": [[0.2, 0], [1, -0.5]]}
    modes = {q: {"A": TURN @ A @ TURN.T, "C": [[1, 0]] @ TURN.T} for q, A in plants.items()}
    result = obsdesign.design(obsdesign.Switched(modes=modes, transitions=BOTH_WAYS, min_dwell=1, decay_rate=0.1))
    assert result.verdict == "proven"
    a, b = (TURN.T @ (modes[q]["A"] - result.gains.L[q] @ modes[q]["C"]) @ TURN for q in "ab")
    assert np.abs(np.linalg.eigvals(expm(b) @ expm(a))).max() < np.exp(-2 * result.guarantee.decay_rate)


def test_a_faint_motion_is_left_alone_only_if_it_is_fast_enough():
    A, C = TURN @ [[0.1, 1e-6], [0.5, -0.3]] @ TURN.T, np.array([[1, 0]]) @ TURN.T
    spared, magnified = graded_frame(A, C, 0.2), graded_frame(A, C, 0.4)
    assert spared.hidden == pytest.approx(0.3) and np.linalg.cond(spared.T) == pytest.approx(1)
    assert magnified.hidden == np.inf and abs((magnified.T @ A @ magnified.inverse)[0, 1]) == pytest.approx(1)


@pytest.mark.parametrize(("back", "exist"), [(0.009, True), (0.011, False)])
def test_weights_exist_exactly_when_each_cycle_shrinks(back, exist):
    factors = {("a", "b"): 20.0, ("b", "c"): 5.0, ("c", "a"): back}
    P = weighted(dict.fromkeys("abc", Norm(np.eye(1), np.eye(1), 1.0)), factors)
    assert (P and [P[q].item() for q in "abc"]) == (pytest.approx([1e4, 25, 1]) if exist else None)


def test_the_contracting_gain_changes_only_what_the_outputs_see():
    rng = np.random.default_rng(0)
    A, C = rng.standard_normal((4, 4)), np.array([[1e-6], [1e3]]) * rng.standard_normal((2, 4))
    F, unseen = A - contracting_gain(A, C, 0.3) @ C, np.linalg.svd(C)[2][2:].T
    values = np.linalg.eigvalsh(F + F.T)
    assert values[2:] == pytest.approx(np.linalg.eigvalsh(unseen.T @ (A + A.T) @ unseen)) and values[1] < -0.6


def test_a_common_p_is_found_far_from_the_balanced_units():
    # The second state must be seen through 1e-6 in one mode, and through 1 in the other.
    modes = {"a": {"A": [[0, 1e-6], [1, 0.3]], "C": [[1, 0]]}, "b": {"A": [[0, 1], [-1, 0.1]], "C": [[1, 0]]}}
    L, proof, *_ = Programs(obsdesign.Switched(modes=modes, transitions=BOTH_WAYS), 0.0, Search()).eliminated(0.1)
    R = np.linalg.cholesky(proof.P).T
    for q, mode in modes.items():
        F = R @ (mode["A"] - L[q] @ mode["C"]) @ np.linalg.inv(R)
        assert np.linalg.eigvalsh(F + F.T).max() < -0.2
