"""Checks that V = eᵀ P e + Σ θᵢᵀ Wᵢ(t) θᵢ falls like exp(−2αt) between events. The manual derives each form.

Wᵢ is at its largest just after an event of agent i; that value gives the overshoot and the noise gains.
The form `ages`, whose V is another, is in a module of its own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from flint import arb

from ...model.disturbances import bounds_assumed
from ...model.section import FrozenDict
from ...numerics.linear import Matrix, Vector, block_diagonal
from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.scalars import lower, settled_share, times, upper
from ...proof.views import PLAIN, View
from . import ages
from .dynamics import Loop, loop, output_gains
from .sources import as_inputs
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee, PeakCertificate

MOST_CORNER_AGENTS = 12


class _Lyapunov(NamedTuple):
    """What the bounds need of a V that falls. Each is a stack: the largest over its matrices counts.

    V ≤ zᵀ `above` z for z = (e, θ), and |M e| ≤ ‖M `reach`‖ √V for any M. Just after agent i's event, θᵢ has at
    most the weight `fresh[i]`; it is `separate` if V then has no products of θᵢ with anything else.
    """

    above: Matrix
    reach: Matrix
    fresh: list[Matrix]
    separate: bool


def check(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> NoiseGuarantee:
    system = loop(spec, gains, arithmetic)
    V = _proven(spec, system, certificate, rate, arithmetic)
    reach = float(arithmetic.norms(V.reach).max())
    noise = {key: upper(gain * reach) for key, gain in _noise_gains(spec, gains, V, rate, arithmetic).items()}
    guarantee = NoiseGuarantee.of(rate, _overshoot(V, system, PLAIN, arithmetic), **noise)
    if not spec.is_bounded:
        return guarantee
    peaks = np.zeros(len(spec.plant.A))
    if (inputs := as_inputs(spec, gains, arithmetic)) is not None:
        own = (weighted_peaks(spec, system, inputs, each, arithmetic) for each in certificate.peak or ())
        by_estimate = np.min([_summed_peaks(V, system, inputs, rate, arithmetic), *own], axis=0)
        peaks = by_estimate.reshape(len(spec.agents), -1).max(axis=0)
    if not peaks.max() < 1e140:
        raise OverflowError("the bound on the error is too large to state")
    guarantee = guarantee.model_copy(update={"peak": FrozenDict(zip(spec.state_names, peaks.tolist(), strict=True))})
    guarantee = guarantee.model_copy(update={"assumptions": tuple(bounds_assumed(spec.bounds, spec.plant.tolerance))})
    for state, goal in (spec.goal.peak or {}).items():
        if (peak := guarantee.published().figures()[f"peak.{state}"]) > goal:
            raise Unproven(f"the bound on the peak of `{state}` is {peak:g}, above goal.peak", rounding=False)
    return guarantee


def _row_norms(stack: Matrix, arithmetic: Arithmetic) -> Vector:
    """For each row, the largest over the stack."""
    return np.array([arithmetic.norms(stack[:, k : k + 1]).max() for k in range(stack.shape[1])])


def _summed_peaks(V: _Lyapunov, system: Loop, inputs: Matrix, rate: float, arithmetic: Arithmetic) -> Vector:
    """Each column b of [Γ; 𝒦 Γ] adds at most √(bᵀ above b) to the slope of √V, which otherwise falls at the rate."""
    B = np.vstack([inputs, system.K @ inputs])
    moved = V.above @ B
    squares = (arithmetic.norms(B[:, j : j + 1].T @ moved[:, :, j : j + 1]).max() for j in range(B.shape[1]))
    level = upper(sum((arb(float(x)).sqrt() for x in squares), arb(0)) / rate) if rate > 0 else math.inf
    return np.asarray(times(_row_norms(V.reach, arithmetic), level))


def weighted_peaks(
    spec: IntermittentNetwork, system: Loop, inputs: Matrix, certificate: PeakCertificate, arithmetic: Arithmetic
) -> Vector:
    """V' + 2βV ≤ Σ μⱼ wⱼ² keeps V below Σ μⱼ / 2β, for the certificate's rate β and weights μ."""
    size, weights = len(system.A), certificate.weights
    if len(weights) != inputs.shape[1] or not (weights > 0).all():
        raise Unproven(f"certificate.peak needs {inputs.shape[1]} weights above 0", rounding=False)
    metric = arithmetic.metric(certificate.P, "P in certificate.peak", size)
    F = system.generator(arithmetic.lift(certificate.rate * np.eye(size)))
    _wirtinger(spec, certificate, np.hstack([F, np.vstack([inputs, system.K @ inputs])]), arithmetic, weights)
    level = upper((sum(map(arb, weights.tolist()), arb(0)) / certificate.rate / 2).sqrt())
    return np.asarray(times(_row_norms(metric.inverse[None], arithmetic), level))


def overshoot(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    system = loop(spec, gains, arithmetic)
    return _overshoot(_proven(spec, system, certificate, rate, arithmetic), system, view, arithmetic)


def _proven(
    spec: IntermittentNetwork, system: Loop, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> _Lyapunov:
    size, lift = len(system.A), arithmetic.lift
    F = system.generator(lift(rate * np.eye(size)))
    if certificate.form == "ages":
        values, roots, fresh = ages.proven(spec, certificate, F, arithmetic)
        return _Lyapunov(values, roots[:, :size], fresh, separate=False)
    metric = arithmetic.metric(certificate.P, "certificate.P", size)
    weights = (_corners if certificate.form == "corners" else _wirtinger)(spec, certificate, F, arithmetic)
    above = block_diagonal(lift(certificate.P), *weights)
    return _Lyapunov(above[None], metric.inverse[None], [W[None] for W in weights], separate=True)


def _overshoot(V: _Lyapunov, system: Loop, view: View, arithmetic: Arithmetic) -> float:
    """At the start η = 0, so θ = 𝒦 e."""
    lift, (before, after) = arithmetic.lift, view
    start = np.vstack([lift(np.eye(len(system.A))), system.K])
    largest = _largest_value(V.above, start if after is None else start @ lift(after), arithmetic)
    return upper(largest.sqrt() * float(arithmetic.norms(V.reach if before is None else lift(before) @ V.reach).max()))


def _largest_value(stack: Matrix, M: Matrix, arithmetic: Arithmetic) -> arb:
    return arb(float(arithmetic.norms(M.T @ stack @ M).max()))


def _blocks(
    spec: IntermittentNetwork, given: Mapping[str, Matrix] | None, letter: str, arithmetic: Arithmetic
) -> list[Matrix]:
    if given is None or given.keys() != spec.agents.keys():
        raise Unproven(f"certificate.{letter} must hold one matrix for each agent")
    for name, block in given.items():
        arithmetic.metric(block, f"certificate.{letter}.{name}", len(spec.plant.A))
    return [arithmetic.lift(given[name]) for name in spec.agents]


def _corners(spec: IntermittentNetwork, certificate: Certificate, F: Matrix, arithmetic: Arithmetic) -> list[Matrix]:
    """Theorem 3.6, with Wᵢ = exp(δ τᵢ) Qᵢ. The condition is affine in each exp(δ τᵢ), so all 2ᴺ corners decide it."""
    if certificate.delta is None or len(spec.agents) > MOST_CORNER_AGENTS:
        raise Unproven(f"a corner certificate needs delta, and at most {MOST_CORNER_AGENTS} agents")
    lift, Q, half = arithmetic.lift, _blocks(spec, certificate.Q, "Q", arithmetic), len(F) // 2
    growths = (lift((arb(certificate.delta) * gaps[-1][1]).exp()) for gaps in spec.gaps)
    largest = [block * growth for block, growth in zip(Q, growths, strict=True)]
    counting_down = F - lift(np.diag(np.repeat([0.0, certificate.delta], half))) / 2
    for corner in itertools.product(*zip(Q, largest, strict=True)):
        if not arithmetic.positive(-block_diagonal(lift(certificate.P), *corner) @ counting_down):
            raise Unproven("condition (19) fails at a corner of the timer box")
    return largest


def _wirtinger(
    spec: IntermittentNetwork,
    certificate: Certificate | PeakCertificate,
    F: Matrix,
    arithmetic: Arithmetic,
    weights: Vector | None = None,
) -> list[Matrix]:
    """Wᵢ = Sᵢ + ω cot(ω (s + εT)) Rᵢ at a time s after an event, with ω = π / (2T (1 + ε)) and the slack ε.

    With `weights`, F has a further column for each input, whose square V may gain with that weight.
    """
    if certificate.slack is None or not 1e-9 <= certificate.slack <= 1e3:
        raise Unproven("a Wirtinger certificate needs a slack from 1e-9 to 1000")
    lift, R, half = arithmetic.lift, _blocks(spec, certificate.R, "R", arithmetic), len(F) // 2
    S = [0 * block for block in R] if certificate.S is None else _blocks(spec, certificate.S, "S", arithmetic)
    slack = arb(certificate.slack)
    omegas = [arb.pi() / (2 * (1 + slack) * gaps[-1][1]) for gaps in spec.gaps]
    allowance = block_diagonal(
        np.zeros((half, half)), *(block * lift(omega * omega) for block, omega in zip(R, omegas, strict=True))
    )
    direct = block_diagonal(lift(certificate.P), *S) @ F * 2
    if weights is not None:
        allowance = block_diagonal(allowance, lift(np.diag(weights)))
        direct = np.vstack([direct, np.zeros((len(weights), F.shape[1]))])
    change = direct + F[half:].T @ block_diagonal(*R) @ F[half:]
    if not arithmetic.positive(allowance - change):
        raise Unproven("the Wirtinger inequality does not hold")
    cotangent = (arb.pi() * slack / (2 * (1 + slack))).cot()
    return [s + r * lift(omega * cotangent) for s, r, omega in zip(S, R, omegas, strict=True)]


def _noise_gains(
    spec: IntermittentNetwork, gains: Gains, V: _Lyapunov, rate: float, arithmetic: Arithmetic
) -> dict[str, arb]:
    """Noise w in an update adds wᵀ Wᵢ w to V, or else its root to √V, at most once in each shortest gap."""
    power = 2 if V.separate else 1
    rooms = [lower(settled_share(power * rate, gaps[0][0])) for gaps in spec.gaps]
    if min(rooms) <= 0:
        return {}
    lift, n = arithmetic.lift, len(spec.plant.A)
    K, sensors, outputs, measured, heard = output_gains(spec, gains), spec.sensors, spec.output_slices, arb(0), arb(0)

    def size(W: Matrix, M: Matrix) -> arb:
        return _largest_value(W, M, arithmetic).sqrt()

    for i, (W, room, row) in enumerate(zip(V.fresh, rooms, spec.adjacency, strict=True)):
        own = K[i * n : (i + 1) * n]
        measured += size(W, lift(own[:, own.any(axis=0)])) ** power / room
        links = (
            lift(np.eye(n) * row[k]) * lift(gains.gamma)
            - (lift(own[:, outputs[k]]) @ lift(sensors[k]) if len(sensors[k]) else 0)
            for k in np.flatnonzero(row)
        )
        heard += sum((size(W, link) for link in links), arb(0)) ** power / room
    totals = {"measurement_noise_gain": measured, "communication_noise_gain": heard}
    return {key: total.sqrt() if V.separate else total for key, total in totals.items()}
