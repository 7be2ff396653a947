"""Checks that V = eᵀ P e + Σ θᵢᵀ Wᵢ(t) θᵢ falls like exp(−2αt) between events. The manual derives both forms.

Wᵢ is at its largest just after an event of agent i; that value gives the overshoot and the noise gains.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix, block_diagonal
from ...proof.arithmetic import Arithmetic, Unproven
from .dynamics import Loop, loop, output_gains
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee

MOST_CORNER_AGENTS = 12
_SLACK = 1 + 1e-12


def check(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> NoiseGuarantee:
    system, lift = loop(spec, gains, arithmetic), arithmetic.lift
    metric, P = arithmetic.metric(certificate.P, "certificate.P", len(system.A)), lift(certificate.P)
    F = system.generator(lift(rate * np.eye(len(P))))
    sizes = _term_sizes(spec, gains, system, rate) if arithmetic.eps else np.zeros(F.shape)
    prove = _corners if certificate.form == "corners" else _wirtinger
    weights = prove(spec, certificate, F, sizes, arithmetic)
    inverse = arithmetic.norm(metric.inverse) * (1 + 8 * len(P) * arithmetic.eps * metric.condition**2) * _SLACK
    start = _largest_value(block_diagonal(P, *weights), np.vstack([lift(np.eye(len(P))), system.K]), arithmetic)
    noise = _noise_gains(spec, gains, weights, rate, arithmetic)
    return NoiseGuarantee.of(rate, inverse * math.sqrt(start), **{key: inverse * gain for key, gain in noise.items()})


def _largest_value(W: Matrix, M: Matrix, arithmetic: Arithmetic) -> float:
    """A bound on ‖Mᵀ W M‖ that allows for cancellation, as where M points along the flat directions of W."""
    bound = arithmetic.norm(M.T @ W @ M)
    if arithmetic.eps:
        bound += 4 * len(W) * arithmetic.eps * arithmetic.norm(np.abs(M).T @ np.abs(W) @ np.abs(M))
    return bound


def _term_sizes(spec: IntermittentNetwork, gains: Gains, system: Loop, rate: float) -> Matrix:
    """Entry by entry, the sizes of what is summed to form the generator."""
    K = np.abs(system.K) + abs(gains.gamma) * np.kron(np.abs(laplacian(spec.adjacency)), np.eye(len(spec.plant.A)))
    closed, H, identity = np.abs(system.A) + K, np.abs(system.H), np.eye(len(K))
    return np.block([[closed + rate * identity, identity], [K @ closed + H @ K, H + K + rate * identity]])


def _blocks(
    spec: IntermittentNetwork, given: Mapping[str, Matrix] | None, letter: str, arithmetic: Arithmetic
) -> list[Matrix]:
    if given is None or given.keys() != spec.agents.keys():
        raise Unproven(f"certificate.{letter} must hold one matrix for each agent")
    for name, block in given.items():
        arithmetic.metric(block, f"certificate.{letter}.{name}", len(spec.plant.A))
    return [arithmetic.lift(given[name]) for name in spec.agents]


def _corners(
    spec: IntermittentNetwork, certificate: Certificate, F: Matrix, sizes: Matrix, arithmetic: Arithmetic
) -> list[Matrix]:
    """Theorem 3.6, with Wᵢ = exp(δ τᵢ) Qᵢ. The condition is affine in each exp(δ τᵢ), so all 2ᴺ corners decide it."""
    if certificate.delta is None or len(spec.agents) > MOST_CORNER_AGENTS:
        raise Unproven(f"a corner certificate needs delta, and at most {MOST_CORNER_AGENTS} agents")
    lift, Q, half = arithmetic.lift, _blocks(spec, certificate.Q, "Q", arithmetic), len(F) // 2
    largest = [
        block * arithmetic.exp(lift(certificate.delta) * lift(gaps[-1][1]))
        for block, gaps in zip(Q, spec.gaps, strict=True)
    ]
    countdown = np.diag(np.repeat([0.0, certificate.delta / 2], half))
    sizes = (sizes + countdown) * (1 + certificate.delta * spec.longest)  # the exponential magnifies rounding
    for corner in itertools.product(*zip(Q, largest, strict=True)):
        weight = block_diagonal(lift(certificate.P), *corner)
        product = weight @ (F - lift(countdown))
        terms = np.abs(weight) @ sizes if arithmetic.eps else sizes
        if not arithmetic.positive(-(product + product.T), terms + terms.T):
            raise Unproven("condition (19) fails at a corner of the timer box")
    return largest


def _wirtinger(
    spec: IntermittentNetwork, certificate: Certificate, F: Matrix, sizes: Matrix, arithmetic: Arithmetic
) -> list[Matrix]:
    """Wᵢ = Sᵢ + ω cot(ω (s + εT)) Rᵢ at a time s after an event, with ω = π / (2T (1 + ε)) and the slack ε."""
    if certificate.slack is None or not 1e-9 <= certificate.slack <= 1e3:
        raise Unproven("a Wirtinger certificate needs a slack from 1e-9 to 1000")
    lift, R, half = arithmetic.lift, _blocks(spec, certificate.R, "R", arithmetic), len(F) // 2
    S = [0 * block for block in R] if certificate.S is None else _blocks(spec, certificate.S, "S", arithmetic)
    slack = lift(certificate.slack)
    omegas: list[Any] = [arithmetic.pi / (lift(gaps[-1][1]) * (slack + 1) * 2) for gaps in spec.gaps]
    weight, stacked = block_diagonal(lift(certificate.P), *S), block_diagonal(*R)
    allowance = block_diagonal(
        np.zeros((half, half)), *(block * (omega * omega) for block, omega in zip(R, omegas, strict=True))
    )
    product, terms = weight @ F, sizes
    if arithmetic.eps:
        terms = np.abs(weight) @ sizes
        terms = terms + terms.T + sizes[half:].T @ np.abs(stacked) @ sizes[half:] + np.abs(allowance)
    if not arithmetic.positive(allowance - product - product.T - F[half:].T @ stacked @ F[half:], terms):
        raise Unproven("the Wirtinger inequality does not hold")
    cotangent = arithmetic.cot(arithmetic.pi * slack / ((slack + 1) * 2))
    return [s + r * (omega * cotangent) for s, r, omega in zip(S, R, omegas, strict=True)]


def _noise_gains(
    spec: IntermittentNetwork, gains: Gains, weights: list[Matrix], rate: float, arithmetic: Arithmetic
) -> dict[str, float]:
    """Noise w in an update adds wᵀ Wᵢ w to V, at most once in each shortest gap."""
    rooms = [-math.expm1(-2 * rate * gaps[0][0]) for gaps in spec.gaps]
    if min(rooms) <= 0:
        return {}
    lift, n = arithmetic.lift, len(spec.plant.A)
    K, sensors, outputs, measured, heard = output_gains(spec, gains), spec.sensors, spec.output_slices, 0.0, 0.0
    for i, (W, room, row) in enumerate(zip(weights, rooms, spec.adjacency, strict=True)):
        own = K[i * n : (i + 1) * n]
        used = lift(own[:, own.any(axis=0)])
        measured += _largest_value(W, used, arithmetic) / room
        links = (
            lift(np.eye(n) * row[k]) * lift(gains.gamma)
            - (lift(own[:, outputs[k]]) @ lift(sensors[k]) if len(sensors[k]) else 0)
            for k in np.flatnonzero(row)
        )
        heard += sum(math.sqrt(_largest_value(W, link, arithmetic)) for link in links) ** 2 / room
    return {"measurement_noise_gain": math.sqrt(measured), "communication_noise_gain": math.sqrt(heard)}
