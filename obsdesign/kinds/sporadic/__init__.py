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
from ...simulation.sensors import SensorObserver
from ..base import Display, Hints, Kind, Refutation, Types
from ..witnesses import STD_BESIDE_PROOF, accuracy_found, hidden_witness, missed_std, too_slow, worst_by_state
from . import certificate, diagnosis, hints, log_checks, showing, simulate, timings
from .gains import Certificate, Gains, SporadicGuarantee
from .methods import method_of
from .spec import Sporadic


def _derived(spec: Sporadic, gains: Gains) -> dict[str, Any]:
    return method_of(spec).other_forms(gains)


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
    log_checks = staticmethod(log_checks.log_checks)
    simulate = staticmethod(simulate.simulate)

    def update_law(self, spec: Sporadic, gains: Gains) -> str:
        return method_of(spec).law(gains)

    def observer(self, spec: Sporadic, gains: Gains) -> SensorObserver:
        return method_of(spec).observer(gains)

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
