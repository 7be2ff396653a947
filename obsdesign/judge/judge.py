"""The one judge. Every `proven` comes from here, on the numbers exactly as a gain file holds them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .. import __version__
from ..errors import InputError
from ..files.documents import GainFile
from ..kernel.arithmetic.base import Arithmetic, OutOfTime, Unproven
from ..kernel.arithmetic.precision import NUMERICAL, decide
from ..kinds import kind_named
from ..kinds.base import Proposal, Refutation
from ..kinds.witnesses import refute, worst_timing
from ..model.outcome import Guarantee, Verdict
from ..model.section import FrozenDict, plainly
from ..model.spec import Spec
from ..model.witness import Counterexample
from ..numerics.linear import rounded
from ..numerics.search import FASTEST, Aim, Expired, GiveUp, Search
from ..simulation.schedules import Trial
from .checking import AnyKind, backed, checked
from .judgement import Details, Judgement
from .slack import worst_found
from .tightening import Claim

J = TypeVar("J", bound=Judgement)
_NEAR_ENOUGH = 0.99  # the share of a proposal's rate at which `fastest` looks no further


def witness(find: Callable[[], Refutation | None]) -> Refutation | None:
    """A search for a witness; one that breaks down numerically has found none."""
    try:
        return find()
    except InputError:
        raise
    except (Expired, *NUMERICAL):
        return None


def refutation(kind: AnyKind, spec: Spec, gains: Any, rate: float, search: Search) -> Refutation | None:
    """A reason why no gains reach the rate, or else a timing on which these do not."""
    found = witness(lambda: kind.obstruction(spec, rate, search))
    return found if found or gains is None else witness(lambda: refute(kind, spec, gains, rate, search))


def trial_duration(spec: Spec, rate: float) -> float:
    scale = spec.time_scale
    return float(np.clip(4 / rate if rate > 0 else math.inf, 8 * scale, 40 * scale))


def resimulate(
    kind: AnyKind, spec: Spec, gains: Any, guarantee: Guarantee, worst: Counterexample | None, search: Search
) -> int:
    """Runs plant and observer against the envelope, and returns the number of runs that there was time for."""
    n, copies = len(spec.state_names), len(spec.agent_names) or 1
    rng = np.random.default_rng(0)
    duration = min(trial_duration(spec, guarantee.decay_rate), 16 * spec.time_scale)
    schedules = ("worst", "random", "ends", "random")
    for seed, schedule in enumerate(schedules):
        if search.expired:
            return seed
        try:
            cycle = worst if schedule == "worst" else None
            state = rng.standard_normal(n) if seed == 3 else np.zeros(n)
            trial = Trial(duration, schedule, cycle, seed, True, state, rng.standard_normal(n * copies), points=32)
            arc = kind.simulate(spec, gains, trial)[0]
        except NUMERICAL as error:
            raise Unproven(f"the certificate passed, but the simulation broke down ({plainly(error)})") from None
        if (left := arc.breaks(guarantee)) is not None:
            raise Unproven(
                f"the certificate passed, but a run on a {schedule} schedule left its envelope at t = {left:.5g}"
            )
    return len(schedules)


def _proves_decay(guarantee: Guarantee) -> bool:
    return guarantee.VERDICT is Verdict.PROVEN and guarantee.decay_rate is not None


def slowest_timing(
    kind: AnyKind, spec: Spec, gains: Any, guarantee: Guarantee, search: Search
) -> Counterexample | None:
    try:
        return worst_timing(kind, spec, gains, search) if _proves_decay(guarantee) and not search.expired else None
    except NUMERICAL as error:
        raise Unproven(f"the certificate passed, but the simulation broke down ({plainly(error)})") from None


class Findings(NamedTuple):
    details: Details
    worst_found: Mapping[str, float] = FrozenDict()


def cross_checked(
    kind: AnyKind, spec: Spec, gains: Any, guarantee: Guarantee, worst: Counterexample | None, search: Search
) -> Findings:
    """Raises `Unproven` if a run or a search breaks the guarantee. `worst` is the slowest timing found."""
    runs, found = 0, dict[str, float]()
    if _proves_decay(guarantee):
        runs = resimulate(kind, spec, gains, guarantee, worst, search)
        found = worst_found(kind, spec, gains, guarantee, worst, search)
    return Findings(
        cast(Details, {"simulations": runs} | kind.details(spec, gains, guarantee, search)), FrozenDict(found)
    )


def _claim(guarantee: Guarantee) -> str:
    figures, claims = guarantee.figures(), []
    if "decay_rate" in figures:
        overshoot, rate = rounded(guarantee.overshoot, 6, up=True), rounded(guarantee.decay_rate, 6, up=False)
        floor = f" + {rounded(figures['error_bound'], 6, up=True):g}" if "error_bound" in figures else ""
        claims.append(f"|e(t)| <= {overshoot:g} exp(-{rate:g} t) |e(0)|{floor}")
    if any(key.startswith("std.") for key in figures):
        claims.append("each state's standard deviation is within guarantee.std, once the start has died away,")
    claim = " without noise; with it, ".join(claims)
    if any(key.startswith("peak.") for key in figures):
        claim += " and" if len(claims) > 1 else " for the exact model without disturbances;"
        claim += " under `bounds` each state's error is within guarantee.peak, once the start has died away,"
    return claim


def accepted(
    kind: AnyKind, spec: Spec, proposal: Proposal[Any, Any], guarantee: Guarantee, found: Findings
) -> Judgement:
    verdict = guarantee.VERDICT
    scope = (
        "for every timing the spec allows" if verdict is Verdict.PROVEN else "held on the runs sampled; it is no proof"
    )
    return Judgement(
        verdict,
        f"{_claim(guarantee)} {scope}.",
        spec.with_gains(None),
        proposal.gains,
        proposal.certificate,
        kind.types.guarantee.model_construct(**dict(guarantee)),
        details=found.details,
        worst_found=found.worst_found,
        provenance={"version": __version__, "proposed_by": proposal.proposed_by},
    )


def refuted(spec: Spec, gains: Any, refutation: Refutation) -> Judgement:
    return Judgement(Verdict.REFUTED, refutation.reason, spec, gains, counterexample=refutation.counterexample)


def judge_gain_file(file: GainFile, rigorous: bool, search: Search) -> Judgement:
    spec, claimed, kind = file.spec, file.guarantee, kind_named(file.spec.kind)
    gains, claimed_rate = spec.with_gains(file.gains).gains, claimed.decay_rate or 0.0

    def check(arithmetic: Arithmetic) -> Guarantee:
        guarantee = backed(kind, spec, gains, file.certificate, claimed_rate, arithmetic)
        if shortfall := guarantee.shortfall(claimed):
            raise Unproven(shortfall)
        return type(guarantee).model_construct(**dict(claimed))

    try:
        if claimed_rate < spec.required_rate:
            raise Unproven(f"it claims a rate of {claimed_rate:.12g}, short of the goal of {spec.required_rate:g}")
        if file.misstated:
            verb = "does" if len(file.misstated) == 1 else "do"
            raise Unproven(f"its {' and '.join(file.misstated)} {verb} not follow from its gains")
        claimed, bits = decide(check, search.proof_deadline, rigorous=rigorous)
        findings = cross_checked(kind, spec, gains, claimed, slowest_timing(kind, spec, gains, claimed, search), search)
    except Unproven as failure:
        rate = max(claimed_rate, spec.required_rate)
        if found := refutation(kind, spec, gains, rate, search):
            return refuted(spec, gains, found)
        advice = "Raise --time-limit." if isinstance(failure, OutOfTime) else "Design again from its spec."
        reason = f"the gain file does not prove its claim: {failure}. {advice}"
        return Judgement(Verdict.UNDECIDED, reason, spec, gains)
    result = accepted(kind, spec, Proposal(gains, file.certificate, claimed_rate, ""), claimed, findings)
    if rigorous and result.verdict is Verdict.PROVEN:
        result = result.noting(f"Checked in ball arithmetic with {bits} bits.", rigorous=True, precision_bits=bits)
    elif rigorous:
        note = "This method has no certificate to check rigorously."
        result = result.noting(note, rigorous=False, precision_bits=None)
    return replace(result, provenance=file.provenance)


def withdrawn(judgement: J, outside: int, runs: int) -> J:
    """A run that leaves a proven envelope takes the verdict away."""
    reason = f"the certificate passed, but {outside} of {runs} runs left its envelope. Do not use the gains."
    return replace(judgement, verdict=Verdict.UNDECIDED, reason=reason, guarantee=None, worst_found=FrozenDict())


@dataclass
class Judge:
    """Judges proposals one after another, and remembers how near they came."""

    kind: AnyKind
    spec: Spec
    search: Search
    claimed_rate: float | None = None  # the one to claim, in place of most of what the gains have
    best_rate: float = -math.inf
    nearest: Any = None  # the gains that came nearest to the aim
    objection: str = ""

    def first_valid(self, proposals: Callable[[], Iterator[Proposal[Any, Any]]], aim: Aim) -> Judgement | None:
        """The first that passes. For `fastest`, one that proves well under its promise competes with the next ones."""
        best, proven = None, 0.0
        try:
            for proposal in proposals():
                if (result := self._judge(proposal, aim, proven)) is not None and result.guarantee is not None:
                    best, proven = result, result.decay_rate
                enough = not aim.fastest or proven >= _NEAR_ENOUGH * proposal.rate or self.search.expired
                if (best is not None and enough) or time.monotonic() > self.search.proof_deadline:
                    break
        except InputError:
            raise
        except (GiveUp, Unproven) as error:
            self.objection = str(error) or self.objection
        except NUMERICAL as error:
            self.objection = f"the search left the range of floating point ({plainly(error)})"
        return best

    def _judge(self, proposal: Proposal[Any, Any], aim: Aim, to_beat: float) -> Judgement | None:
        if not proposal.rate >= aim.rate or (proposal.rate <= 0 and self.spec.owes_rate):
            if proposal.rate > self.best_rate:
                self.best_rate, self.nearest = proposal.rate, proposal.gains
            return None
        kind, spec = self.kind, self.spec
        try:
            gains = spec.with_gains(proposal.gains.as_dict()).gains
            certificate = kind.types.certificate.parse(proposal.certificate.as_dict())
        except InputError as error:
            self.objection = f"the last proposal could not be stored: {error.message.rstrip('.')}"
            return None
        cuts = (0.0005, 0.005, 0.03, 0.15) if aim.fastest else (0.005, 0.05)
        rates = [max(rounded(proposal.rate * (1 - cut), 4, up=False), aim.rate) for cut in cuts]
        ladder = [*rates, aim.rate or rounded(rates[-1] / 4, 4, up=False)] if aim.polish else [aim.rate]
        for rate in [proposal.rate] if proposal.exact else dict.fromkeys(ladder):
            if to_beat and rate <= to_beat:
                break
            self.search.report(f"proving rate {rate:.4g}")
            try:
                claim = Claim(
                    kind,
                    spec,
                    gains,
                    certificate,
                    checked(kind, spec, gains, certificate, rate, self.search),
                    self.search,
                )
                findings = self._polished(claim, aim) if aim.polish else Findings(Details())
            except Unproven as failure:
                self.objection = f"the last proposal failed its check: {failure}"
                if self.search.expired and rate != ladder[0]:
                    break
            else:
                final = Proposal(gains, claim.certificate, rate, proposal.proposed_by)
                return accepted(kind, spec, final, claim.guarantee.published(), findings)
        return None

    def _polished(self, claim: Claim, aim: Aim) -> Findings:
        """Tightens the claim, and cross-checks it. For `fastest`, the proposer has sought the best rate itself."""
        kind, spec, search = self.kind, self.spec, self.search
        worst = slowest_timing(kind, spec, claim.gains, claim.guarantee, search)
        if _proves_decay(claim.guarantee):
            ceiling = None if aim.fastest or worst is None else min(worst.decay_rate, FASTEST / spec.time_scale)
            claim.tighten(aim.rate, ceiling, self.claimed_rate)
        return cross_checked(kind, spec, claim.gains, claim.guarantee.published(), worst, search)

    def undecided(self, rate: float, gains: Any = None) -> Judgement:
        search, wanted = self.search, f" for a rate of {rate:.4g}" if rate else ""
        parts = [
            f"the time limit ended the search{wanted}"
            if search.expired
            else f"found no certificate{wanted} and no counterexample"
        ]
        if math.isfinite(self.best_rate):
            parts.append(f"the best rate reached was {self.best_rate:.4g}")
        parts += [text.rstrip(".") for text in (self.objection, *search.troubles) if text]
        advice = self.kind.hints.what_to_relax + (", or raise --time-limit" if search.expired else "")
        details: Details = {"best_rate": self.best_rate if math.isfinite(self.best_rate) else None}
        return Judgement(Verdict.UNDECIDED, f"{'; '.join(parts)}. {advice}.", self.spec, gains, details=details)


def start_search(solver: str | None, time_limit: float | None, progress: Callable[[str], None] | None) -> Search:
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit is {time_limit}, but must be a number of seconds above 0.")
    if solver is not None:
        from ..numerics.lmi import solver_name

        solver = solver_name(solver)
    return Search.start(solver, time_limit, progress)
