"""Picks among the candidate gains, and completes them with the location observer, the signatures and the delay."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...kernel.arithmetic.base import Unproven
from ...numerics.floats import Floats
from ...numerics.linear import rounded
from ...numerics.observability import quoted
from ...numerics.search import Aim, GiveUp, Search
from ...synthesis.rates import RateSearch, rising_rates, slowest_rate
from ...synthesis.routes import CONVEX_STATES
from ..base import Proposal
from .certificate import HEADROOM, Norms
from .coverage import possibly_covered, restricted, timed_by_guards
from .design_envelope import tightened as tightened
from .design_stays import StayPrograms
from .location import Machine, needed_signatures
from .signatures import noise_threshold, residual_generator
from .spec import Certificate, Gains, Switched

if TYPE_CHECKING:
    from .design_stays import StayPrograms
    from .programs import Candidate

_OPEN_DELAYS = (0.1, 0.5, 0.01)  # shares of the dwell that are set aside for a delay still to be found


class Design(NamedTuple):
    """A candidate that passes at `rate` and `delay`. `room` is the required M₀ over its own."""

    candidate: Candidate
    rate: float
    delay: float
    room: float = math.inf


class Finder:
    """Up to the rate `needed`, the verdict is at stake, so the last resorts are tried as well."""

    def __init__(self, spec: Switched, given: Gains | None, search: Search, needed: float = 0.0) -> None:
        self.spec, self.L, self.search = spec, given.L if given else None, search
        self.given = given
        self.delay, self.needed = spec.delay(given), needed
        self.error_bound = spec.detection.error_bound if spec.detection else None
        self._programs = functools.cache(lambda delay: StayPrograms(spec, delay, search))
        self._covered = restricted(spec, possibly_covered(spec))
        self._covered_programs = functools.cache(lambda delay: StayPrograms(self._covered, delay, search))

    def passing(self, rate: float, delay: float, *, quick: bool) -> Iterator[Design]:
        """Gains that serve every mode come first. Failing those, the modes that no guarantee covers are left out."""
        found = False
        for design in self._passing(self._programs(delay), rate, delay, quick=quick):
            found = True
            yield design
        if not found and self._covered is not self.spec:
            yield from self._passing(self._covered_programs(delay), rate, delay, quick=quick)

    def _passing(self, programs: StayPrograms, rate: float, delay: float, *, quick: bool) -> Iterator[Design]:
        found = False
        candidates = programs.candidates(self.L, rate, quick=quick)
        spec, timed = self.spec, programs.over_stays(self.given, rate)
        if (spec.use_guards or math.isfinite(spec.proven_dwell)) and programs.dwell > 0 and programs.n <= CONVEX_STATES:
            candidates = itertools.chain(*((timed, candidates) if spec.use_guards else (candidates, timed)))
        for design in self._checked(programs, candidates, rate, delay):
            found = True
            yield design
        if not found and rate <= self.needed:
            yield from self._checked(programs, programs.last_resorts(self.L, rate), rate, delay)

    def _completed(self, candidate: Candidate, rate: float, delay: float) -> Candidate:
        """With a gain for each mode that the candidate leaves out, and a certificate that is silent about those."""
        programs = self._programs(delay)
        L = {q: candidate.L[q] if q in candidate.L else programs.seen_gain(q, rate) for q in self.spec.modes}
        P = candidate.certificate.P
        P_of = candidate.certificate.P_of if P is None else dict.fromkeys(self._covered.modes, P)
        return candidate._replace(L=L, certificate=Certificate(P_of=P_of))

    def _checked(
        self, programs: StayPrograms, candidates: Iterable[Candidate | None], rate: float, delay: float
    ) -> Iterator[Design]:
        for candidate in filter(None, candidates):
            if programs.spec is not self.spec:
                candidate = self._completed(candidate, rate, delay)
            candidate = candidate._replace(K=self.given.K) if self.given else candidate
            gains = Gains.model_construct(L=candidate.L, K=candidate.K)
            try:
                norms = Norms(self.spec, gains, candidate.certificate, rate, Floats(self.search.proof_deadline))
                failing = norms.failing_switch(delay)
            except Unproven:
                continue
            if not failing:
                reached = 1.025 * HEADROOM * delay * norms.error_per_delay if self.error_bound else 0.0
                reached += 1.025 * HEADROOM * norms.noise_error() if self.error_bound and self.spec.bounds else 0.0
                yield Design(
                    candidate, rate, delay, self.error_bound / reached if self.error_bound and reached else math.inf
                )

    def _rates(self, rate: float) -> list[float]:
        """M₀ holds the factor 1 / (1 − exp(−αD)), so a rate above the one asked for can lower it."""
        higher = (rounded(share / self.spec.timing.min_dwell, 2, up=True) for share in (0.5, 1.5))
        return [rate, *(other for other in higher if other > rate)]

    def nearest(self, rate: float, *, quick: bool = False) -> Design | None:
        """The first design that meets the error bound, else the nearest; for an open delay, the longest."""
        if self.delay is not None:
            found = []
            for level in self._rates(rate) if self.error_bound else [rate]:
                for design in self.passing(level, self.delay, quick=quick):
                    if design.room >= 1:
                        return design
                    found.append(design)
            return max(found, key=lambda design: design.room, default=None)
        found = []
        for share in _OPEN_DELAYS:
            delay = share * self.spec.timing.min_dwell
            if not found or (share > _OPEN_DELAYS[0] and max(design.room for design in found) > 1):
                found += [design for level in self._rates(rate) for design in self.passing(level, delay, quick=quick)]
        best = max(found, key=lambda design: design.delay * min(design.room, 1.0), default=None)
        return best and Design(best.candidate, best.rate, rounded(best.delay * min(best.room, 1.0), 3, up=False))

    def any_at(self, rate: float) -> Design | None:
        """Whatever its error bound."""
        delay = _OPEN_DELAYS[-1] * self.spec.timing.min_dwell if self.delay is None else self.delay
        return next(self.passing(rate, delay, quick=True), None)


def _signatures(spec: Switched, given: Gains | None) -> Sequence[str]:
    chosen = (given.signatures if given else None) or (spec.detection.signatures if spec.detection else None)
    marked = list(chosen) if chosen else needed_signatures(spec)
    if marked is None or Machine(spec, marked).events_until_known() is None:
        raise GiveUp("the events and signatures do not make the mode known; `obsdesign diagnose` says why")
    if marked and not (spec.detection and (spec.detection.threshold or spec.bounds)):
        raise GiveUp(
            f"the mode is only known with a signature for {quoted(marked)}, "
            "which needs `detection` with a delay, a threshold and bounds"
        )
    return marked


def _near_miss(spec: Switched, given: Gains | None, rate: float, search: Search) -> str:
    """A lower rate and a longer dwell, each of which would have been enough."""
    finder, lowest, parts = Finder(spec, given, search), slowest_rate(spec.time_scale), []
    if rate > lowest and finder.any_at(lowest):
        faster = RateSearch(lowest, rate, search, trials=5, digits=3)
        faster.successes(finder.any_at)
        parts.append(f"at a rate of {faster.low:g}")
    for factor in (1.25, 2, 4, 16):
        dwell = rounded(factor * (spec.timing.min_dwell or spec.time_scale / 4), 2, up=True)
        if dwell > spec.longest_dwell:
            break
        if not search.expired and Finder(spec.replace(min_dwell=dwell), given, search).any_at(max(rate, lowest)):
            parts.append(f"with a min_dwell of {dwell:g}")
            break
    text = f"there is a certificate {', or '.join(parts)}" if parts else "a lower rate or a longer dwell did not help"
    if timed := timed_by_guards(spec):
        text += (
            f"; the guards of {quoted(timed)} may rule out stays that `timing` allows, so no counterexample uses "
            "those, and a narrower `timing` may help"
        )
    return text


def propose(spec: Switched, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    return certify(spec, None, aim, search)


def certify(spec: Switched, given: Gains | None, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    marked = _signatures(spec, given)
    automaton = given.automaton if given and given.automaton else Machine(spec, marked).automaton()
    if given and given.delay and spec.detection and spec.detection.delay not in (None, given.delay):
        raise GiveUp(f"gains.delay is {given.delay:g}, but detection.delay is {spec.detection.delay:g}. Drop one")
    finder = Finder(spec, given, search, aim.rate or slowest_rate(spec.time_scale))
    if spec.detection and (finder.delay or 0.0) >= spec.timing.min_dwell:
        raise GiveUp("the detection delay must be shorter than timing.min_dwell")
    nearest = functools.cache(lambda rate: finder.nearest(rate, quick=not aim.polish))

    def meeting(rate: float) -> Design | None:
        return design if (design := nearest(rate)) and design.room >= 1 else None

    designs = [design for _, design in rising_rates(meeting, aim, spec.time_scale, search)]
    if not designs and aim.polish:
        if missed := nearest(aim.rate or slowest_rate(spec.time_scale)):
            designs = [missed]  # the judge says by how much the error bound is missed
        elif aim.rate == spec.required_rate or aim.rate * spec.time_scale < 1e-4:  # no lower aim will follow
            raise GiveUp(_near_miss(spec, given, spec.required_rate, search))
    own = (given.signatures if given else None) or {}
    for (L, certificate, origin, K), rate, delay, _ in designs:
        threshold = spec.threshold(given) or 0.0
        if marked and not threshold:
            threshold = noise_threshold(spec, {mode: own.get(mode) for mode in marked}, delay)
        generators = {mode: residual_generator(spec, mode, own.get(mode), delay, threshold) for mode in marked}
        gains = Gains(
            L=dict(L),
            K=K,
            threshold=None if spec.threshold(None) else threshold or None,
            delay=delay if spec.detection and spec.detection.delay is None else None,
            signatures={mode: gain for mode, (gain, _) in generators.items()} or None,
            automaton=automaton,
        )
        proofs = {mode: proof for mode, (_, proof) in generators.items()} or None
        yield Proposal(gains, certificate.model_copy(update={"signatures": proofs}), rate, origin, exact=True)
