"""Checks a switched certificate, with Fᵢ = Aᵢ − Lᵢ Cᵢ and the dwell D that the observer sees:

He(Pᵢ Fᵢ) + 2α Pᵢ ≺ 0 in each mode, and exp(2αD) exp(FᵢᵀD) Pⱼ exp(Fᵢ D) ≺ Pᵢ or Pⱼ = Pᵢ on each transition i → j.
With a longest stay T, only exp(2ατ) Mᵀ Pⱼ M ≺ Pᵢ for M = (I − K c) exp(Fᵢ τ) and all τ in [D, T].
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator

from flint import arb

from ...errors import plural
from ...model.assumptions import Assumption
from ...numerics.linear import rounded
from ...numerics.observability import quoted
from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.graph import Prover
from ...proof.scalars import settled_share, times, upper
from ...proof.views import PLAIN, View
from .contrast import lacking_contrast
from .location import Machine, dead_ends
from .modes import copies, twins
from .residuals import Residual, noise_drive, notices
from .spec import Certificate, Gains, Location, Notice, Switched, SwitchedGuarantee
from .stays import graph

HEADROOM = 1.04  # the M₀ in a gain file is rounded up by less than this


def detection_delay(spec: Switched, gains: Gains) -> float:
    """Δ. The gains hold it only where the spec leaves it open."""
    if (delay := spec.delay(gains)) is None:
        raise Unproven("gains.delay is missing", rounding=False)
    if spec.detection and gains.delay not in (None, delay):
        raise Unproven(f"gains.delay is {gains.delay:g}, but detection.delay is {delay:g}", rounding=False)
    return delay


class Norms:
    """A norm for each mode, in which each stay in it contracts at the rate."""

    def __init__(
        self, spec: Switched, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
    ) -> None:
        self.spec, self.L, self.rate, self.arithmetic = spec, gains.L, rate, arithmetic
        if certificate.P_of is not None and certificate.P is None and certificate.P_of.keys() == spec.modes.keys():
            P = dict(certificate.P_of)
        elif certificate.P is not None and certificate.P_of is None:
            P = dict.fromkeys(spec.modes, certificate.P)
        else:
            raise Unproven("the certificate must hold either P, or in P_of one matrix for each mode", rounding=False)
        first = {P[name].tobytes(): name for name in reversed(P)}
        metrics = {key: arithmetic.metric(P[name], f"P of `{name}`", spec.sizes[0]) for key, name in first.items()}
        self.prover = Prover({name: metrics[P[name].tobytes()] for name in P}, rate, arithmetic)
        self.graph = functools.cache(functools.partial(graph, spec, gains, arithmetic, proof=True))

    def failing_switches(self, delay: float) -> Iterator[tuple[str, str]]:
        """The transitions that cost more than the shortest stay before them has gained."""
        for (step, source, target), _ in self.prover.failures(self.graph(delay)):
            if source == target and step.low == 0 and math.isinf(step.high):
                raise Unproven(f"in the mode `{source}` the error is not shown to decay at the rate")
            yield str(source), str(target)

    def failing_switch(self, delay: float) -> tuple[str, str] | None:
        return next(self.failing_switches(delay), None)

    def overshoot(self, delay: float, view: View) -> float:
        if switch := self.failing_switch(delay):
            raise Unproven(f"the dwell time does not make up for the switch from `{switch[0]}` to `{switch[1]}`")
        return self.prover.overshoot(self.graph(delay), view)

    def error_per_delay(self) -> float:
        """M₀ / Δ. Until a switch i → j is found, the mismatch of the models drives the error.

        What enters at time s has decayed by exp(−α(t − s)) at time t, and such windows fill at most Δ of any D.
        """
        spec, lift, norm, metrics = self.spec, self.arithmetic.lift, self.arithmetic.norm, self.prover.metrics
        assert spec.detection is not None
        worst = 0.0
        for i, j in spec.switches:
            old, new, R = spec.modes[i], spec.modes[j], metrics[i].R
            mismatch = lift(new.A) - old.A - self.L[i] @ (lift(new.C) - old.C)
            drive = arb(norm(R @ mismatch)) * spec.detection.state_bound
            drive += arb(norm(R @ (lift(spec.B(j)) - spec.B(i)))) * (spec.detection.input_bound or 0.0)
            worst = max(worst, upper(drive * max(1.0, norm(metrics[j].R @ metrics[i].inverse))))
        widest = max(norm(metric.inverse) for metric in set(metrics.values()))
        return upper(arb(widest) * worst / settled_share(self.rate, spec.timing.min_dwell))

    def noise_error(self) -> float:
        """What `bounds` add to M₀. What enters in a stay meets one switch before full stays pay for the rest."""
        spec, norm, metrics = self.spec, self.arithmetic.norm, self.prover.metrics
        jumps = dict.fromkeys(spec.modes, 1.0)
        for i, j in spec.switches:
            jumps[i] = max(jumps[i], norm(metrics[j].R @ metrics[i].inverse))
        worst = max(upper(noise_drive(spec, metrics[q].R, self.L[q], self.arithmetic) * jumps[q]) for q in jumps)
        return upper(arb(max(norm(metric.inverse) for metric in set(metrics.values()))) * worst / self.rate)

    def longest_delay(self, known: float, ceiling: float) -> float:
        """The longest delay up to `ceiling` at which the switches still pass, given one at which they do."""
        if ceiling <= known or not self.failing_switch(ceiling):
            return ceiling
        for _ in range(12):
            middle = (known + ceiling) / 2
            known, ceiling = (known, middle) if self.failing_switch(middle) else (middle, ceiling)
        return known


def _signatures(
    spec: Switched, gains: Gains, certificate: Certificate, delay: float, arithmetic: Arithmetic
) -> tuple[Notice, ...] | None:
    """Proves that the right mode's residual keeps below the threshold. Under noise, says when a wrong one does not."""
    if not gains.signatures:
        return None
    if (threshold := spec.threshold(gains)) is None:
        raise Unproven("gains.threshold is missing", rounding=False)
    if spec.bounds:
        twin, copy = twins(spec), copies(spec)
        for name, other in itertools.product(gains.signatures, spec.modes):
            if twin[name] == twin[other] and copy[name] != copy[other]:
                text = (
                    f"`{other}` shares the signature of `{name}` in another basis, in which `bounds` mean other noise"
                )
                raise Unproven(text, rounding=False)
    residuals = {}
    for name, S in gains.signatures.items():
        if proof := (certificate.signatures or {}).get(name):
            residuals[name] = Residual(spec, name, S, proof, delay, arithmetic)
        if not (proof and residuals[name].peak <= threshold):
            raise Unproven(f"the residual of `{name}` is not shown to settle within half the delay")
    if confusion := lacking_contrast(spec, gains.signatures):
        raise Unproven(confusion, rounding=False)
    return tuple(notices(spec, residuals, threshold)) if spec.bounds else None


def _timing_assumptions(spec: Switched, automaton: tuple[Location, ...], events: int) -> list[str]:
    """The envelope starts with a full stay in a known mode."""
    assumptions = [Assumption.MODE_KNOWN.format(events=plural(events, "event"))] if events else []
    if events and (ends := dead_ends(spec, automaton)):
        assumptions.append(Assumption.NO_REST.format(modes=quoted(ends)))
    counted = events or spec.use_guards or spec.timing.max_dwell or spec.mode_measured
    if counted and spec.timing.min_dwell and any(arc.source == arc.to for arc in spec.transitions):
        assumptions.append(Assumption.LOOPS_DWELL.value)
    if math.isfinite(spec.proven_dwell):
        assumptions.append(Assumption.STAYS_END.format(dwell=spec.proven_dwell))
    if spec.use_guards:
        assumptions.append(Assumption.AT_GUARDS.value)
    if spec.mode_measured:
        assumptions.append(Assumption.MODE_MEASURED.value)
    return assumptions


def in_view(
    spec: Switched, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    return Norms(spec, gains, certificate, rate, arithmetic).overshoot(detection_delay(spec, gains), view)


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
    norms = Norms(spec, gains, certificate, rate, arithmetic)
    assumptions, overshoot = _timing_assumptions(spec, automaton, events), norms.overshoot(delay, PLAIN)
    noise = norms.noise_error() if spec.bounds else None
    if spec.bounds:
        assumptions.append(Assumption.NOISE_BOUNDED.value)
    if detection is None:
        return SwitchedGuarantee.of(
            rate, overshoot, events_until_known=events, error_bound=noise, assumptions=assumptions
        )
    if (noticed := _signatures(spec, gains, certificate, delay, arithmetic)) is not None:
        assumptions.append(Assumption.GENERATORS_NEAR.format(distance=detection.Z0))
    assumptions.append(Assumption.DETECTED.format(delay=delay))
    bounded = Assumption.BOUNDED if spec.sizes[2] else Assumption.STATE_BOUNDED
    assumptions.append(bounded.format(state=detection.state_bound, input=detection.input_bound))
    slope, largest = norms.error_per_delay(), None
    if detection.error_bound is not None:
        allowed = (detection.error_bound - HEADROOM * (noise or 0.0)) / (HEADROOM * slope or 1e-300)
        if allowed <= 0:
            raise Unproven(f"the noise alone gives an error bound of {noise:.3g}, above detection.error_bound")
        if not delay <= allowed:
            raise Unproven(
                f"the error bound is {HEADROOM * (slope * delay + (noise or 0.0)):.3g}, above detection.error_bound; "
                f"a delay of {rounded(allowed, 2, up=False):g} would meet it"
            )
        largest = norms.longest_delay(delay, min(allowed, 0.999 * spec.timing.min_dwell))
    bound = upper(arb(times(slope, delay)) + (noise or 0.0))
    figures = {"events_until_known": events, "error_bound": bound, "largest_delay": largest, "noticed": noticed}
    return SwitchedGuarantee.of(rate, overshoot, assumptions=assumptions, **figures)
