"""Checks a switched certificate, with Fᵢ = Aᵢ − Lᵢ Cᵢ and the dwell D that the observer sees:

He(Pᵢ Fᵢ) + 2α Pᵢ ≺ 0 in each mode, and exp(2αD) exp(FᵢᵀD) Pⱼ exp(Fᵢ D) ≺ Pᵢ or Pⱼ = Pᵢ on each transition i → j.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...numerics.linear import Matrix
from ...proof.arithmetic import Arithmetic, Unproven
from .location import Machine
from .spec import Certificate, Gains, Settling, Switched, SwitchedGuarantee

_SLACK = 1 + 1e-9


def closed_loop(spec: Switched, name: str, L: Matrix, arithmetic: Arithmetic) -> Matrix:
    return arithmetic.minus_product(*map(arithmetic.lift, (spec.modes[name].A, L, spec.modes[name].C)))


def detection_delay(spec: Switched, gains: Gains) -> float:
    """Δ. The spec's stands; the gains hold one only where the spec leaves it open."""
    if spec.detection is None:
        return 0.0
    if (delay := spec.detection.delay or gains.delay) is None:
        raise Unproven("gains.delay is missing")
    return delay


class Norms:
    """A norm for each mode, in which that mode contracts at the rate."""

    def __init__(
        self, spec: Switched, L: Mapping[str, Matrix], certificate: Certificate, rate: float, arithmetic: Arithmetic
    ) -> None:
        self.spec, self.L, self.rate, self.arithmetic = spec, L, rate, arithmetic
        if certificate.P_of is not None and certificate.P is None and certificate.P_of.keys() == spec.modes.keys():
            self.P = dict(certificate.P_of)
        elif certificate.P is not None and certificate.P_of is None:
            self.P = dict.fromkeys(spec.modes, certificate.P)
        else:
            raise Unproven("the certificate must hold either P, or in P_of one matrix for each mode")
        self.metrics = {name: arithmetic.metric(P, f"P of `{name}`", spec.sizes[0]) for name, P in self.P.items()}
        self.F = {name: closed_loop(spec, name, L[name], arithmetic) for name in spec.modes}
        for name, F in self.F.items():
            if not arithmetic.decays(arithmetic.lift(self.P[name]), F, rate):
                raise Unproven(f"in the mode `{name}` the error is not shown to decay at the rate")
        self.rounding = 1 + 8 * spec.sizes[0] * arithmetic.eps * max(m.condition for m in self.metrics.values()) ** 2
        self.widest = max(arithmetic.norm(metric.inverse) for metric in self.metrics.values()) * self.rounding * _SLACK

    @property
    def overshoot(self) -> float:
        return self.widest * max(self.arithmetic.norm(metric.R) for metric in self.metrics.values())

    def failing_switch(self, delay: float) -> tuple[str, str] | None:
        """A transition that costs more than the shortest stay before it has gained."""
        arithmetic, lift, n = self.arithmetic, self.arithmetic.lift, self.spec.sizes[0]
        dwell, stays = lift(self.spec.timing.min_dwell) - lift(delay), dict[str, tuple[Matrix, float]]()
        for i, j in self.spec.switches:
            if np.array_equal(self.P[i], self.P[j]):
                continue
            if i not in stays:
                metric = self.metrics[i]
                G = metric.similar(self.F[i]) + lift(self.rate * np.eye(n))
                speed = arithmetic.norm(G) + metric.condition * arithmetic.norm(
                    self.F[i] * np.outer(metric.scales, 1 / metric.scales)
                )
                stays[i] = (
                    arithmetic.expm(G * dwell),
                    8 * n * arithmetic.eps * (speed * arithmetic.upper(dwell) + metric.condition),
                )
            link = self.metrics[j].R @ self.metrics[i].inverse
            if (
                not (arithmetic.norm(link @ stays[i][0]) + arithmetic.norm(link) * stays[i][1])
                * self.rounding**2
                * _SLACK
                < 1
            ):
                return i, j
        return None

    def error_per_delay(self) -> float:
        """M₀ / Δ. Until a switch i → j is found, the mismatch of the models drives the error."""
        spec, lift, norm, worst = self.spec, self.arithmetic.lift, self.arithmetic.norm, 0.0
        assert spec.detection is not None
        for i, j in spec.switches:
            old, new, R = spec.modes[i], spec.modes[j], self.metrics[i].R
            mismatch = lift(new.A) - lift(old.A) - lift(self.L[i]) @ (lift(new.C) - lift(old.C))
            drive = norm(R @ mismatch) * spec.detection.state_bound
            drive += norm(R @ (lift(spec.B(j)) - lift(spec.B(i)))) * (spec.detection.input_bound or 0.0)
            worst = max(worst, drive * max(1.0, norm(self.metrics[j].R @ self.metrics[i].inverse)))
        room = -math.expm1(-self.rate * spec.timing.min_dwell)
        return self.widest * worst * self.rounding**2 / room if room > 0 else math.inf

    def longest_delay(self, known: float, ceiling: float) -> float:
        """The longest delay up to `ceiling` at which the switches still pass, given one at which they do."""
        if ceiling <= known or not self.failing_switch(ceiling):
            return ceiling
        for _ in range(12):
            middle = (known + ceiling) / 2
            known, ceiling = (known, middle) if self.failing_switch(middle) else (middle, ceiling)
        return known


def settles(spec: Switched, name: str, L: Matrix, proof: Settling, delay: float, arithmetic: Arithmetic) -> bool:
    """Whether the residual of a mode is below the threshold from half the delay after a switch into it."""
    assert spec.detection is not None and spec.detection.threshold is not None
    metric = arithmetic.metric(proof.P, f"the signature certificate of `{name}`", len(L))
    start = (
        arithmetic.norm(arithmetic.lift(spec.modes[name].C) @ metric.inverse)
        * arithmetic.norm(metric.R)
        * spec.detection.Z0
    )
    decays = arithmetic.decays(arithmetic.lift(proof.P), closed_loop(spec, name, L, arithmetic), proof.decay_rate)
    return decays and 1.01 * start * math.exp(-proof.decay_rate * delay / 2) <= spec.detection.threshold


def check(
    spec: Switched, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SwitchedGuarantee:
    machine, delay, detection = Machine(spec, gains.signatures or ()), detection_delay(spec, gains), spec.detection
    if (events := machine.events_until_known()) is None:
        raise Unproven("the events do not make the mode known")
    if gains.automaton != machine.automaton():
        raise Unproven("gains.automaton is not the location observer of these transitions")
    if detection and delay >= spec.timing.min_dwell:
        raise Unproven("the detection delay must be shorter than timing.min_dwell")
    norms = Norms(spec, gains.L, certificate, rate, arithmetic)
    if switch := norms.failing_switch(delay):
        raise Unproven(f"the dwell time does not make up for the switch from `{switch[0]}` to `{switch[1]}`")
    assumptions = ["t counts from the event that makes the mode known"] * bool(events)
    if detection is None:
        return SwitchedGuarantee.of(rate, norms.overshoot, events_until_known=events, assumptions=assumptions)
    for name, L in (gains.signatures or {}).items():
        proof = (certificate.signatures or {}).get(name)
        if proof is None or not settles(spec, name, L, proof, delay, arithmetic):
            raise Unproven(f"the residual of `{name}` is not shown to settle within half the delay")
    assumptions.append(f"each switch is detected, and rightly, within {delay!r}")
    assumptions.append(f"|x| <= {detection.state_bound!r} and |u| <= {detection.input_bound or 0.0!r} at all times")
    slope, largest = norms.error_per_delay(), None
    if detection.error_bound is not None:
        if slope * delay * 1.04 > detection.error_bound:
            raise Unproven(
                f"the error bound is {slope * delay * 1.04:.3g}, above detection.error_bound; shorten the delay"
            )
        largest = norms.longest_delay(
            delay, min(detection.error_bound / (slope or 1e-300), 0.999 * spec.timing.min_dwell)
        )
    figures = {"events_until_known": events, "error_bound": slope * delay, "largest_delay": largest}
    return SwitchedGuarantee.of(rate, norms.overshoot, assumptions=assumptions, **figures)
