"""`sporadic`: Guarro, Ferrante and Sanfelice's observer for samples that are irregular, late or lost."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.outcome import Guarantee
from ...model.spec import shared_gaps
from ...numerics.observability import mode_test
from ...numerics.search import Search
from ...search.refutation import surely_slow_mode
from ..base import Display, Hints, Kind, Refutation, Types
from ..witnesses import STD_BESIDE_PROOF, accuracy_found, hidden_witness, missed_std, too_slow, worst_by_state
from . import certificate, clocks, diagnosis, hints, log_checks, observer, showing, simulate, timings
from .gains import Certificate, Gains, SporadicGuarantee
from .spec import Sporadic


def _derived(spec: Sporadic, gains: Gains) -> dict[str, Any]:
    if spec.plant.dt is None or spec.is_kalman:
        return {}
    A, L = spec.plant.A, gains.L
    K = {key: A @ own for key, own in L.items()} if isinstance(L, Mapping) else None if L is None else A @ L
    table = gains.by_gap and tuple(step.model_copy(update={"L": A @ step.L}) for step in gains.by_gap)
    return {"predictor_form": Gains(L=K, by_gap=table).as_dict()}


class SporadicKind(Kind[Sporadic, Gains, Certificate]):
    name = "sporadic"
    types = Types(Sporadic, Gains, Certificate, SporadicGuarantee)
    hints = Hints(
        "Relax the goal (its decay_rate, std or peak), narrow an interval or add a sensor",
        hints.remarks,
        hints.likely_meant,
    )
    display = Display(
        derived=_derived, noisy_duration=showing.noisy_duration, with_best_observer=showing.with_kalman_filter
    )
    timings = staticmethod(timings.timings)
    diagnose = staticmethod(diagnosis.diagnose)
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.overshoot)
    observer = staticmethod(observer.observer)
    log_checks = staticmethod(log_checks.log_checks)
    simulate = staticmethod(simulate.simulate)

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

    def details(self, spec: Sporadic, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        accuracy = accuracy_found(self, spec, gains, guarantee, search)
        if "worst_found" in accuracy and not spec.is_kalman:
            accuracy |= _beside_kalman_filter(spec, accuracy["worst_found"], search)
        return ({"accuracy": accuracy} if accuracy else {}) | _derived(spec, gains)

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
        return missed_std(self, spec, None, search)


def _beside_kalman_filter(spec: Sporadic, worst: Mapping[str, float], search: Search) -> dict[str, Any]:
    """The Kalman filter's worst standard deviations found, and the largest ratio of those of fixed gains to them."""
    if any(np.linalg.matrix_rank(sensor.R) < len(sensor.R) for sensor in spec.sensed().sensors):
        return {}
    found = worst_by_state(KIND, spec, None, STD_BESIDE_PROOF, search)
    assert found is not None
    best = dict(zip(spec.state_names, found.tolist(), strict=True))
    ratios = [worst[state] / std for state, std in best.items() if std > 0]
    return {"kalman_worst_found": best, "cost_of_fixed_gains": max([1.0, *ratios])}


KIND = SporadicKind()
