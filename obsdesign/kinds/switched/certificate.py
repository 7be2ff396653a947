"""Checks a switched certificate, with Fᵢ = Aᵢ − Lᵢ Cᵢ and the dwell D that the observer sees:

He(Pᵢ Fᵢ) + 2α Pᵢ ≺ 0 in each mode, and exp(2αD) exp(FᵢᵀD) Pⱼ exp(Fᵢ D) ≺ Pᵢ or Pⱼ = Pᵢ on each transition i → j.
With a longest stay T, only exp(2ατ) Mᵀ Pⱼ M ≺ Pᵢ for M = (I − K c) exp(Fᵢ τ) and all τ in [D, T].
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

from ...errors import plural
from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.gap_maps.graph import Prover
from ...kernel.lemmas.detection import SettledError, longest_delay, settled_bound
from ...kernel.lemmas.residuals import Residual
from ...kernel.storages.quadratic import Quadratic
from ...kernel.views import PLAIN, View
from ...model.assumptions import Assumption
from ...numerics.linear import rounded
from ...numerics.observability import quoted
from .contrast import notice, require_contrast, rivals
from .coverage import possibly_covered
from .location import Machine, dead_ends
from .modes import twins_in_another_basis
from .spec import Certificate, Gains, Location, Switched, SwitchedGuarantee
from .stays import graph, plant_of, residual_of

HEADROOM = 1.04  # the M₀ in a gain file is rounded up by less than this
_LONGEST_DELAY = 0.999  # of the shortest stay, within which a switch must be found
_BISECTIONS = 12  # they find the longest delay to the three digits that a gain file shows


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
        named = set(certificate.P_of or ())
        if certificate.P_of and certificate.P is None and set(possibly_covered(spec)) <= named <= set(spec.modes):
            P = {name: certificate.P_of[name] for name in spec.modes if name in named}
        elif certificate.P is not None and certificate.P_of is None:
            P = dict.fromkeys(spec.modes, certificate.P)
        else:
            raise Unproven("the certificate must hold either P, or in P_of one matrix for each mode", rounding=False)
        self.prover = Prover(Quadratic(P).metrics(spec.sizes[0], arithmetic), rate, arithmetic)
        self.graph = functools.cache(functools.partial(graph, spec, gains, list(P), arithmetic, proof=True))
        self.switches = [(i, j) for i, j in spec.switches if i in P]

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

    @functools.cached_property
    def _settled(self) -> SettledError:
        return SettledError(plant_of(self.spec), self.L, self.switches, self.prover)

    @functools.cached_property
    def error_per_delay(self) -> float:
        """M₀ / Δ."""
        return self._settled.per_delay()

    def noise_error(self) -> float:
        """What `bounds` add to M₀."""
        return self._settled.by_noise()

    def longest_passing_delay(self, known: float, ceiling: float) -> float:
        """The longest delay up to `ceiling` at which the switches still pass, given one at which they do."""
        if ceiling <= known or not self.failing_switch(ceiling):
            return ceiling
        for _ in range(_BISECTIONS):
            middle = (known + ceiling) / 2
            known, ceiling = (known, middle) if self.failing_switch(middle) else (middle, ceiling)
        return known

    def largest_delay(self, delay: float) -> float:
        """The longest delay at which these norms prove the rate and detection.error_bound. `delay` must be one."""
        spec, slope = self.spec, self.error_per_delay
        assert spec.detection is not None and spec.detection.error_bound is not None
        noise = self.noise_error() if spec.bounds else 0.0
        if (allowed := longest_delay(slope, noise, spec.detection.error_bound, HEADROOM)) is None:
            raise Unproven(f"the noise alone gives an error bound of {noise:.3g}, above detection.error_bound")
        if not delay <= allowed:
            raise Unproven(
                f"the error bound is {HEADROOM * (slope * delay + noise):.3g}, above detection.error_bound; "
                f"a delay of {rounded(allowed, 2, up=False):g} would meet it"
            )
        return self.longest_passing_delay(delay, min(allowed, _LONGEST_DELAY * spec.timing.min_dwell))


def _settled_residuals(
    spec: Switched, gains: Gains, certificate: Certificate, threshold: float, delay: float, arithmetic: Arithmetic
) -> dict[str, Residual]:
    """Proves that, from half the delay after a switch, the right mode's residual keeps below the threshold."""
    residuals, twins = {}, twins_in_another_basis(spec)
    for name, S in (gains.signatures or {}).items():
        if spec.bounds and twins[name]:
            raise Unproven(
                f"`{twins[name][0]}` shares the signature of `{name}` in another basis, "
                "in which `bounds` mean other noise",
                rounding=False,
            )
        unsettled = f"the residual of `{name}` is not shown to settle within half the delay"
        if not (proof := (certificate.signatures or {}).get(name)):
            raise Unproven(unsettled, rounding=False)
        residual = residuals[name] = residual_of(spec, name, S, proof, delay, arithmetic)
        if not residual.peak <= threshold:
            raise Unproven(unsettled)
        for other in twins[name]:
            if not residual.peak_in_twin(other) <= threshold:
                raise Unproven(f"{unsettled} in `{other}`, which shares that signature")
    return residuals


def _with_signatures(
    guarantee: SwitchedGuarantee, spec: Switched, gains: Gains, certificate: Certificate, arithmetic: Arithmetic
) -> SwitchedGuarantee:
    """Proves that the signatures can detect each switch. Under noise, adds when a wrong one is surely false."""
    if (threshold := spec.threshold(gains)) is None:
        raise Unproven("gains.threshold is missing", rounding=False)
    delay = detection_delay(spec, gains)
    residuals = _settled_residuals(spec, gains, certificate, threshold, delay, arithmetic)
    pairs = rivals(spec, residuals)
    if spec.bounds:
        noticed = tuple(notice(spec, residuals[name], other, threshold, delay) for name, other in pairs)
        guarantee = guarantee.model_copy(update={"noticed": noticed})
    else:
        for name, other in pairs:
            require_contrast(residuals[name], other, threshold, delay)
    return guarantee.with_generators_within(max(residual.distance for residual in residuals.values()))


def _timing_assumptions(spec: Switched, automaton: tuple[Location, ...], events: int) -> list[str]:
    """The envelope starts with a full stay in a known mode."""
    assumptions = [Assumption.MODE_KNOWN.stated(events=plural(events, "event"))] if events else []
    if events and (ends := dead_ends(spec, automaton)):
        assumptions.append(Assumption.NO_REST.stated(modes=quoted(ends)))
    counted = events or spec.use_guards or spec.timing.max_dwell or spec.mode_measured
    if counted and spec.timing.min_dwell and any(arc.source == arc.to for arc in spec.transitions):
        assumptions.append(Assumption.LOOPS_DWELL.stated())
    if math.isfinite(spec.proven_dwell):
        assumptions.append(Assumption.STAYS_END.stated(dwell=spec.proven_dwell))
    if spec.use_guards:
        assumptions.append(Assumption.AT_GUARDS.stated())
    if spec.mode_measured:
        assumptions.append(Assumption.MODE_MEASURED.stated())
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
        assumptions.append(Assumption.NOISE_BOUNDED.stated())
    if detection is None:
        return SwitchedGuarantee.of(
            rate, overshoot, events_until_known=events, error_bound=noise, assumptions=assumptions
        )
    if gains.signatures and spec.bounds:
        assumptions.append(Assumption.START_NEAR.stated(distance=detection.Z0))
    assumptions.append(Assumption.DETECTED.stated(delay=delay))
    bounded = Assumption.BOUNDED if spec.sizes[2] else Assumption.STATE_BOUNDED
    assumptions.append(bounded.stated(state=detection.state_bound, input=detection.input_bound))
    bound = settled_bound(norms.error_per_delay, delay, noise or 0.0)
    guarantee = SwitchedGuarantee.of(
        rate, overshoot, assumptions=assumptions, events_until_known=events, error_bound=bound
    )
    if gains.signatures:
        guarantee = _with_signatures(guarantee, spec, gains, certificate, arithmetic)
    if detection.error_bound is None:
        return guarantee

    # The overshoots come from the certificates that stand beside this one, so those must bear the longer delay too.
    largest = norms.largest_delay(delay)
    for beside in filter(None, (certificate.for_overshoot, certificate.for_scaled_overshoot)):
        largest = Norms(spec, gains, beside, rate, arithmetic).longest_passing_delay(delay, largest)
    return guarantee.model_copy(update={"largest_delay": largest})
