"""Checks a switched certificate, with Fᵢ = Aᵢ − Lᵢ Cᵢ and the dwell D that the observer sees:

He(Pᵢ Fᵢ) + 2α Pᵢ ≺ 0 in each mode, and exp(2αD) exp(FᵢᵀD) Pⱼ exp(Fᵢ D) ≺ Pᵢ or Pⱼ = Pᵢ on each transition i → j.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import plural
from ...numerics.linear import Matrix, rounded
from ...numerics.observability import quoted
from ...proof.arithmetic import Arithmetic, Unproven
from .location import Machine, dead_ends
from .spec import Certificate, Gains, Location, Settling, Switched, SwitchedGuarantee

_SLACK = 1 + 1e-9
HEADROOM = 1.04  # the M₀ in a gain file is rounded up by less than this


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
            if not (arithmetic.decays(arithmetic.lift(self.P[name]), F, rate) or self._decays_in_own_norm(name)):
                raise Unproven(f"in the mode `{name}` the error is not shown to decay at the rate")
        self.rounding = 1 + 8 * spec.sizes[0] * arithmetic.eps * max(m.condition for m in self.metrics.values()) ** 2
        self.widest = max(arithmetic.norm(metric.inverse) for metric in self.metrics.values()) * self.rounding * _SLACK

    @property
    def overshoot(self) -> float:
        return self.widest * max(self.arithmetic.norm(metric.R) for metric in self.metrics.values())

    def link(self, i: str, j: str) -> Matrix:
        """From the coordinates in which the norm of i is Euclidean to those of j."""
        return self.metrics[j].R @ self.metrics[i].inverse

    def _generator(self, name: str) -> tuple[Matrix, float]:
        """F + α in the mode's own norm, and a bound on what rounding has done to it."""
        arithmetic, metric, F, n = self.arithmetic, self.metrics[name], self.F[name], self.spec.sizes[0]
        G = metric.similar(F) + arithmetic.lift(self.rate * np.eye(n))
        balanced = F * arithmetic.lift(np.outer(metric.scales, 1 / metric.scales))
        size = metric.condition * (arithmetic.norm(G) + arithmetic.norm(balanced) + self.rate)
        return G, 8 * n * arithmetic.eps * size

    def _decays_in_own_norm(self, name: str) -> bool:
        """The same inequality where P is the identity. High gains lose far fewer digits there."""
        arithmetic, (G, error) = self.arithmetic, self._generator(name)
        factoring = 8 * len(G) * arithmetic.eps * self.metrics[name].condition ** 2 * arithmetic.norm(G)
        return arithmetic.decays(arithmetic.lift(np.eye(len(G))), G, error + factoring)

    def _stay(self, name: str, dwell: Any) -> tuple[Matrix, float]:
        """exp((F + α) dwell) in the mode's own norm, and a bound on its error.

        It is the fourth power of a contraction, so the error of one factor is damped by the other three.
        """
        arithmetic, (G, drift) = self.arithmetic, self._generator(name)
        quarter, unit = arithmetic.expm(G * (dwell / 4)), 8 * len(G) * arithmetic.eps
        error = self.rounding * drift * arithmetic.upper(dwell) / 4 + unit * self.metrics[name].condition
        half = quarter @ quarter
        return half @ half, 4 * error * (arithmetic.norm(quarter) + error) ** 3

    def failing_switches(self, delay: float) -> Iterator[tuple[str, str]]:
        """The transitions that cost more than the shortest stay before them has gained."""
        lift, norm = self.arithmetic.lift, self.arithmetic.norm
        dwell = lift(self.spec.timing.min_dwell) - lift(delay)
        stay = functools.cache(lambda name: self._stay(name, dwell))
        for i, j in self.spec.switches:
            if not np.array_equal(self.P[i], self.P[j]):
                (flow, error), link = stay(i), self.link(i, j)
                if not (norm(link @ flow) + norm(link) * error) * self.rounding**2 * _SLACK < 1:
                    yield i, j

    def failing_switch(self, delay: float) -> tuple[str, str] | None:
        return next(self.failing_switches(delay), None)

    def error_per_delay(self) -> float:
        """M₀ / Δ. Until a switch i → j is found, the mismatch of the models drives the error.

        What enters at time s has decayed by exp(−α(t − s)) at time t, and such windows fill at most Δ of any D.
        """
        spec, lift, norm, worst = self.spec, self.arithmetic.lift, self.arithmetic.norm, 0.0
        assert spec.detection is not None
        for i, j in spec.switches:
            old, new, R = spec.modes[i], spec.modes[j], self.metrics[i].R
            mismatch = lift(new.A) - lift(old.A) - lift(self.L[i]) @ (lift(new.C) - lift(old.C))
            drive = norm(R @ mismatch) * spec.detection.state_bound
            drive += norm(R @ (lift(spec.B(j)) - lift(spec.B(i)))) * (spec.detection.input_bound or 0.0)
            worst = max(worst, drive * max(1.0, norm(self.link(i, j))))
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


def _timing_assumptions(spec: Switched, automaton: tuple[Location, ...], events: int) -> list[str]:
    """The envelope starts with a full stay in a known mode."""
    if not events:
        return []
    assumptions = [f"t counts from when the mode is known for good, which takes at most {plural(events, 'event')}"]
    if ends := dead_ends(spec, automaton):
        assumptions.append(f"the plant does not come to rest in {quoted(ends)} before the mode is known")
    if spec.timing.min_dwell and any(arc.source == arc.to for arc in spec.transitions):
        assumptions.append("a transition from a mode to itself also starts a stay of at least min_dwell")
    return assumptions


def check(
    spec: Switched, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SwitchedGuarantee:
    machine, delay, detection = Machine(spec, gains.signatures or ()), detection_delay(spec, gains), spec.detection
    if (events := machine.events_until_known()) is None:
        raise Unproven("the events do not make the mode known")
    if gains.automaton != (automaton := machine.automaton()):
        raise Unproven("gains.automaton is not the location observer of these transitions")
    if detection and delay >= spec.timing.min_dwell:
        raise Unproven("the detection delay must be shorter than timing.min_dwell")
    norms = Norms(spec, gains.L, certificate, rate, arithmetic)
    if switch := norms.failing_switch(delay):
        raise Unproven(f"the dwell time does not make up for the switch from `{switch[0]}` to `{switch[1]}`")
    assumptions = _timing_assumptions(spec, automaton, events)
    if detection is None:
        return SwitchedGuarantee.of(rate, norms.overshoot, events_until_known=events, assumptions=assumptions)
    for name, L in (gains.signatures or {}).items():
        proof = (certificate.signatures or {}).get(name)
        if proof is None or not settles(spec, name, L, proof, delay, arithmetic):
            raise Unproven(f"the residual of `{name}` is not shown to settle within half the delay")
    assumptions.append(f"each switch is detected, and rightly, within {delay!r}")
    inputs = f" and |u| <= {detection.input_bound!r}" if spec.sizes[2] else ""
    assumptions.append(f"|x| <= {detection.state_bound!r}{inputs} at all times")
    slope, largest = norms.error_per_delay(), None
    if detection.error_bound is not None:
        allowed = detection.error_bound / (HEADROOM * slope or 1e-300)
        if not delay <= allowed:
            raise Unproven(
                f"the error bound is {HEADROOM * slope * delay:.3g}, above detection.error_bound; "
                f"a delay of {rounded(allowed, 2, up=False):g} would meet it"
            )
        largest = norms.longest_delay(delay, min(allowed, 0.999 * spec.timing.min_dwell))
    figures = {"events_until_known": events, "error_bound": slope * delay, "largest_delay": largest}
    return SwitchedGuarantee.of(rate, norms.overshoot, assumptions=assumptions, **figures)
