"""`sporadic`: Guarro, Ferrante and Sanfelice's observer for samples that are irregular, late or lost."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, cast

from ...model.outcome import Counterexample, Guarantee
from ...model.spec import shared_gaps
from ...numerics.observability import mode_test
from ...numerics.search import Search
from ...search.refutation import surely_slow_mode
from ..base import Kind, Refutation, hidden_witness, too_slow
from . import (
    certificate,
    clocks,
    diagnosis,
    hints,
    log_checks,
    observer,
    peak_witnesses,
    showing,
    simulate,
    transients,
    witnesses,
)
from .gains import Certificate, Gains, SporadicGuarantee
from .spec import Sporadic


class SporadicKind(Kind[Sporadic, Gains, Certificate]):
    name = "sporadic"
    spec_type, gains_type, certificate_type, guarantee_type = Sporadic, Gains, Certificate, SporadicGuarantee
    what_to_relax = "Relax the goal (its decay_rate, std or peak), narrow an interval or add a sensor"
    diagnose = staticmethod(diagnosis.diagnose)
    graph = staticmethod(certificate.witness_graph)
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.overshoot)
    worst_transient = staticmethod(transients.worst_transient)
    observer = staticmethod(observer.observer)
    log_checks = staticmethod(log_checks.log_checks)
    simulate = staticmethod(simulate.simulate)
    remarks = staticmethod(hints.remarks)
    likely_meant = staticmethod(hints.likely_meant)
    noisy_duration = staticmethod(showing.noisy_duration)
    with_best_observer = staticmethod(showing.with_kalman_filter)

    def update_law(self, spec: Sporadic, gains: Gains) -> str:
        sensors = spec.all_sensors
        drive, direct = " + B u" * (spec.plant.B is not None), " - D u" * any(s.D is not None for s in sensors.values())
        flow, jump = f"between samples xhat' = A xhat{drive}", f"xhat+ = xhat + L (y - C xhat{direct})"
        if spec.plant.dt:
            flow = f"at each step xhat(k+1) = A xhat(k){drive}"
        if spec.is_kalman:
            flow += " and P(k+1) = A P(k) A^T + W" if spec.plant.dt else " and P' = A P + P A^T + W"
            flow += f", from P = P0, where W is {'noise.process' if spec.plant.G is None else 'G noise.process G^T'}"
            jump = f"L = P C^T inv(C P C^T + R), {jump} and P+ = (I - L C) P"
        law = f"{flow}; at a sample {jump}"
        if spec.sensors is not None:
            own = ["C", *["D"] * bool(direct)]
            law += f", with that sensor's {', '.join(own)} and {'noise R' if spec.is_kalman else 'L'}"
        elif spec.is_kalman:
            law += ", where R is noise.measurement"
        if gains.by_gap:
            law += ", with the first L of by_gap whose up_to is not below the gap just ended, else the last"
        if spec.plant.dt and not spec.is_kalman:
            law += "; L is the filter form, which corrects the estimate of the same step, and A L is the predictor form"
        if gains.recovery:
            law += "; after an outage, L is the last of the sensor's recovery whose above is below the gap just ended"
        if len(sensors) > 1:
            law += f"; samples of the same time are applied one after another, in the order {', '.join(sensors)}"
        if spec.wraps:
            law += "; an output in wraps is first moved by whole periods to where it is nearest its prediction"
        if gains.holdoff:
            law += "; a sample less than its sensor's holdoff after that sensor's last used sample is ignored"
        if clocks.clock_of(spec):
            law += "; a sample's age is the observer's clock less its stamp, or 0 if that is negative"
        late = "; a late sample is applied at its time stamp, and the estimate is run forward again"
        return law + late * (spec.max_delay > 0)

    def derived(self, spec: Sporadic, gains: Gains) -> dict[str, Any]:
        if spec.plant.dt is None or spec.is_kalman:
            return {}
        A, L = spec.plant.A, gains.L
        K = {key: A @ own for key, own in L.items()} if isinstance(L, Mapping) else None if L is None else A @ L
        table = gains.by_gap and tuple(step.model_copy(update={"L": A @ step.L}) for step in gains.by_gap)
        return {"predictor_form": Gains(L=K, by_gap=table).as_dict()}

    def worst_timing(self, spec: Sporadic, gains: Gains, search: Search) -> Counterexample | None:
        if spec.is_kalman or len(spec.all_sensors) > 1:
            return witnesses.worst_timing(spec, gains, search)
        return witnesses.with_losses(spec, super().worst_timing(spec, gains, search))

    def refute(self, spec: Sporadic, gains: Gains, rate: float, search: Search) -> Refutation | None:
        if spec.is_kalman:
            return None
        missed_rate = witnesses.missed_rate if len(spec.all_sensors) > 1 else super().refute
        found = missed_rate(spec, gains, rate, search) or witnesses.missed_goal(spec, gains, search)
        found = found or peak_witnesses.missed_peak(spec, gains, search)
        return found and Refutation(found.reason, witnesses.with_losses(spec, found.counterexample))

    def details(self, spec: Sporadic, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        claim, found = cast(SporadicGuarantee, guarantee), dict[str, Any]()
        if claim.std or spec.goal.std:
            found |= witnesses.accuracy(spec, gains, claim, search)
        if claim.peak or spec.goal.peak:
            found["peak_found"] = peak_witnesses.peaks_found(spec, gains, claim, search)
        return ({"accuracy": found} if found else {}) | self.derived(spec, gains)

    def obstruction(self, spec: Sporadic, rate: float, search: Search) -> Refutation | None:
        plant, names = spec.sensed(), spec.plant.state_names
        test = mode_test(plant.A, spec.matrices[1], plant.dt, spec.time_scale, rate)
        searches = (
            test.unobservable,
            lambda: test.blind_gaps(shared_gaps(own.sure_gaps for own in plant.sensors), search),
        )
        for mode in search.in_time(itertools.chain.from_iterable(find() for find in searches)):
            if not surely_slow_mode(plant.A, mode.eigenvalue, rate, spec.time_scale, plant.dt):
                continue
            if mode.gap is None:
                reason = f"the outputs cannot see {mode.describe(names)}, which {too_slow(mode, rate)}. Measure it."
            else:
                interval = "timing.interval" if spec.sensors is None else "the interval of a sensor that sees it"
                reason = f"{diagnosis.blind_in_words(mode, names)}. Keep that gap out of {interval}, or measure it."
            return Refutation(reason, hidden_witness(mode, names, max(own.sure_gaps[-1][1] for own in plant.sensors)))
        return witnesses.missed_goal(spec, None, search)


KIND = SporadicKind()
