"""Which thresholds the signatures of a switched observer cannot work with."""

from __future__ import annotations

import itertools

from flint import arb, arb_mat

from .dynamics import corrected
from .precise import Flow, exact, frobenius, identity, lyapunov_operator, norm, reshaped, spectral_radius
from .schedules import Data


def _generator(file: Data, name: str) -> tuple[arb_mat, arb_mat, arb_mat, float, float]:
    """A signature's error dynamics and output, their flow over half the delay, that time, and the initial bound."""
    mode, detection = file["spec"]["modes"][name], file["spec"]["detection"]
    F = corrected(mode["A"], file["gains"]["signatures"][name], mode["C"])
    time = (detection.get("delay") or file["gains"]["delay"]) / 2
    return F, exact(mode["C"]), Flow(F)(time), time, detection.get("residual_bound", 2 * detection["state_bound"])


def right_residual(file: Data) -> arb:
    """What the residual of the true mode can still be after half the delay. The threshold must be above it."""
    generators = (_generator(file, name) for name in file["gains"]["signatures"])
    return max((norm(C * E) * start for _, C, E, _, start in generators), key=float)


def _wrong_residual(file: Data, name: str, true: str) -> arb | None:
    """With W the observability Gramian of (F + β, C), ∫|C exp(F t) M| dt ≤ sqrt(trace(Mᵀ W M) / 2β)."""
    (F, C, E, time, start), detection = _generator(file, name), file["spec"]["detection"]
    if not 0 < (radius := spectral_radius(E).upper()) < 1:
        return None
    beta, n = (-radius.log() / (2 * time)).mid(), F.nrows()
    W = reshaped(lyapunov_operator(F.transpose() + identity(n) * beta).solve(reshaped(-C.transpose() * C, 1)), n)

    def energy(M: arb_mat) -> arb:
        return (M.transpose() * W * M).trace().abs_upper().sqrt()

    own, other, S = file["spec"]["modes"][name], file["spec"]["modes"][true], file["gains"]["signatures"][name]
    driven = energy(corrected(other["A"], S, other["C"]) - F) * detection["state_bound"]
    if inputs := [exact(mode["B"]) * sign for mode, sign in ((other, 1), (own, -1)) if "B" in mode]:
        driven += energy(sum(inputs[1:], inputs[0])) * detection["input_bound"]
    transient = (2 * energy(E) * energy(F * E)).sqrt() * start  # f(t)² ≤ 2 ‖f‖ ‖f'‖ in L²
    return (
        transient + driven / (2 * beta).sqrt() + frobenius(exact(other["C"]) - C) * detection["state_bound"]
    ).upper()


def wrong_residual(file: Data) -> arb | None:
    """A bound on a residual that alone tells two switches apart, in the wrong mode, from half the delay on.

    With a threshold above it, one of the two switches is always taken for the other.
    """
    signatures, spec = file["gains"]["signatures"], file["spec"]
    shown = ("from", "output", "input") if spec.get("input_labels_measured", True) else ("from", "output")
    bounds = [
        _wrong_residual(file, a["to"], b["to"])
        for a, b in itertools.permutations(spec["transitions"], 2)
        if all(a.get(key) == b.get(key) for key in shown) and a["to"] in signatures and b["to"] not in signatures
    ]
    return min((bound for bound in bounds if bound is not None), key=float, default=None)
