"""`sporadic`: Guarro, Ferrante and Sanfelice's observer for samples that are irregular, late or lost."""

from __future__ import annotations

import itertools
from typing import Any, cast

from ...model.outcome import Counterexample, Guarantee
from ...model.spec import shared_gaps
from ...numerics.observability import HiddenMode, ModeTest
from ...numerics.search import Search
from ...proof.refutation import surely_slow_mode
from ..base import Diagnosis, Kind, Refutation, hidden_witness, too_slow
from . import certificate, observer, simulate, witnesses
from .spec import Certificate, Gains, Sporadic, SporadicGuarantee


class SporadicKind(Kind[Sporadic, Gains, Certificate]):
    name = "sporadic"
    spec_type, gains_type, certificate_type, guarantee_type = Sporadic, Gains, Certificate, SporadicGuarantee
    graph = staticmethod(certificate.witness_graph)
    check = staticmethod(certificate.check)
    observer = staticmethod(observer.observer)
    simulate = staticmethod(simulate.simulate)

    def update_law(self, spec: Sporadic, gains: Gains) -> str:
        drive, direct = (" + B u" * (spec.plant.B is not None)), " - D u" * (spec.plant.D is not None)
        law = f"between samples xhat' = A xhat{drive}; at a sample xhat+ = xhat + L (y - C xhat{direct})"
        if gains.by_gap:
            law += ", with the first L of by_gap whose up_to is not below the gap just ended, else the last"
        late = "; a late sample is applied at its time stamp, and the estimate is run forward again"
        return law + late * (spec.max_delay > 0)

    def worst_timing(self, spec: Sporadic, gains: Gains, search: Search) -> Counterexample | None:
        if spec.is_kalman or len(spec.all_sensors) > 1:
            return witnesses.worst_timing(spec, gains, search)
        return super().worst_timing(spec, gains, search)

    def refute(self, spec: Sporadic, gains: Gains, rate: float, search: Search) -> Refutation | None:
        if spec.is_kalman:
            return None
        missed_rate = witnesses.missed_rate if len(spec.all_sensors) > 1 else super().refute
        return missed_rate(spec, gains, rate, search) or witnesses.missed_goal(spec, gains, search)

    def details(self, spec: Sporadic, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        known = isinstance(guarantee, SporadicGuarantee) and guarantee.std
        return (
            {"accuracy": witnesses.accuracy(spec, gains, cast(SporadicGuarantee, guarantee), search)} if known else {}
        )

    def obstruction(self, spec: Sporadic, rate: float, search: Search) -> Refutation | None:
        test, names = ModeTest(spec.plant.A, spec.matrices[1], spec.time_scale, rate), spec.plant.state_names
        searches = (
            test.unobservable,
            lambda: test.blind_gaps(shared_gaps(own.gaps for own in spec.all_sensors.values()), search),
        )
        for mode in search.in_time(itertools.chain.from_iterable(find() for find in searches)):
            if not surely_slow_mode(spec.plant.A, mode.eigenvalue, rate, spec.time_scale):
                continue
            if mode.gap is None:
                reason = f"the outputs cannot see {mode.describe(names)}, which {too_slow(mode, rate)}. Measure it."
            else:
                reason = f"{_blind(mode, names)}. Keep that gap out of timing.interval, or measure it."
            return Refutation(reason, hidden_witness(mode, names, spec.time_scale))
        return witnesses.missed_goal(spec, None, search)

    def diagnose(self, spec: Sporadic) -> Diagnosis:
        names, timing = spec.state_names, next(iter(spec.all_sensors.values()))
        test = ModeTest(spec.plant.A, spec.matrices[1], timing.longest)
        hidden, inside = test.unobservable(), test.blind_gaps(timing.gaps, Search())
        beyond = [
            mode
            for mode in test.blind_gaps([(timing.longest, 1e3 * timing.longest)], Search(), 2)
            if mode.gap != timing.longest
        ][:1]
        lines = [f"the outputs cannot see {mode.describe(names)}" for mode in hidden] or ["every state is observable"]
        lines += [_blind(mode, names) for mode in inside] or ["no gap in the interval is blind"]
        lines += [f"beyond the interval, {_blind(mode, names)}" for mode in beyond]
        facts = {
            "observable": not hidden,
            "unobservable_modes": [mode.as_dict(names) for mode in hidden],
            "blind_gaps": [mode.as_dict(names) for mode in inside],
            "next_blind_gap": beyond[0].gap if beyond else None,
        }
        return Diagnosis(lines, facts)


def _blind(mode: HiddenMode, names: tuple[str, ...]) -> str:
    return f"at a gap of {mode.gap:.5g} the samples cannot see {mode.describe(names)}"


KIND = SporadicKind()
