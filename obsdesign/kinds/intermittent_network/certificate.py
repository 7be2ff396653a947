"""Checks that V = eᵀ P e + Σ θᵢᵀ Wᵢ(t) θᵢ falls like exp(−2αt) between events. The manual derives both forms.

Wᵢ is at its largest just after an event of agent i; that value gives the overshoot and the noise gains.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
from flint import arb

from ...numerics.linear import Matrix, block_diagonal
from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.scalars import lower, settled_share, upper
from .dynamics import loop, output_gains
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee

MOST_CORNER_AGENTS = 12


def check(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> NoiseGuarantee:
    system, lift = loop(spec, gains, arithmetic), arithmetic.lift
    metric, P = arithmetic.metric(certificate.P, "certificate.P", len(system.A)), lift(certificate.P)
    F = system.generator(lift(rate * np.eye(len(P))))
    weights = (_corners if certificate.form == "corners" else _wirtinger)(spec, certificate, F, arithmetic)
    inverse = arithmetic.norm(metric.inverse)
    start = _largest_value(block_diagonal(P, *weights), np.vstack([lift(np.eye(len(P))), system.K]), arithmetic)
    noise = {key: upper(gain * inverse) for key, gain in _noise_gains(spec, gains, weights, rate, arithmetic).items()}
    return NoiseGuarantee.of(rate, upper(start.sqrt() * inverse), **noise)


def _largest_value(W: Matrix, M: Matrix, arithmetic: Arithmetic) -> arb:
    return arb(arithmetic.norm(M.T @ W @ M))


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


def _wirtinger(spec: IntermittentNetwork, certificate: Certificate, F: Matrix, arithmetic: Arithmetic) -> list[Matrix]:
    """Wᵢ = Sᵢ + ω cot(ω (s + εT)) Rᵢ at a time s after an event, with ω = π / (2T (1 + ε)) and the slack ε."""
    if certificate.slack is None or not 1e-9 <= certificate.slack <= 1e3:
        raise Unproven("a Wirtinger certificate needs a slack from 1e-9 to 1000")
    lift, R, half = arithmetic.lift, _blocks(spec, certificate.R, "R", arithmetic), len(F) // 2
    S = [0 * block for block in R] if certificate.S is None else _blocks(spec, certificate.S, "S", arithmetic)
    slack = arb(certificate.slack)
    omegas = [arb.pi() / (2 * (1 + slack) * gaps[-1][1]) for gaps in spec.gaps]
    allowance = block_diagonal(
        np.zeros((half, half)), *(block * lift(omega * omega) for block, omega in zip(R, omegas, strict=True))
    )
    change = block_diagonal(lift(certificate.P), *S) @ F * 2 + F[half:].T @ block_diagonal(*R) @ F[half:]
    if not arithmetic.positive(allowance - change):
        raise Unproven("the Wirtinger inequality does not hold")
    cotangent = (arb.pi() * slack / (2 * (1 + slack))).cot()
    return [s + r * lift(omega * cotangent) for s, r, omega in zip(S, R, omegas, strict=True)]


def _noise_gains(
    spec: IntermittentNetwork, gains: Gains, weights: list[Matrix], rate: float, arithmetic: Arithmetic
) -> dict[str, arb]:
    """Noise w in an update adds wᵀ Wᵢ w to V, at most once in each shortest gap."""
    rooms = [lower(settled_share(2 * rate, gaps[0][0])) for gaps in spec.gaps]
    if min(rooms) <= 0:
        return {}
    lift, n = arithmetic.lift, len(spec.plant.A)
    K, sensors, outputs, measured, heard = output_gains(spec, gains), spec.sensors, spec.output_slices, arb(0), arb(0)
    for i, (W, room, row) in enumerate(zip(weights, rooms, spec.adjacency, strict=True)):
        own = K[i * n : (i + 1) * n]
        used = lift(own[:, own.any(axis=0)])
        measured += _largest_value(W, used, arithmetic) / room
        links = (
            lift(np.eye(n) * row[k]) * lift(gains.gamma)
            - (lift(own[:, outputs[k]]) @ lift(sensors[k]) if len(sensors[k]) else 0)
            for k in np.flatnonzero(row)
        )
        heard += sum((_largest_value(W, link, arithmetic).sqrt() for link in links), arb(0)) ** 2 / room
    return {"measurement_noise_gain": measured.sqrt(), "communication_noise_gain": heard.sqrt()}
