"""The verdicts that take a search: a kind's proposers are called, and the judge hears them."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..files.documents import fingerprint
from ..kernel.time_bases import whole_steps
from ..kinds import kind_named
from ..kinds.base import Proposal, Refutation, proposers
from ..kinds.witnesses import refute, worst_timing
from ..model.outcome import BY_STATE, Limit, Verdict
from ..model.section import Section
from ..model.spec import Spec
from ..numerics.linear import rounded
from ..numerics.search import Aim, Expired, Search
from ..search.bracket import bracket
from .judge import NUMERICAL, Judge, refutation, refuted, witness
from .judgement import Judgement
from .time_limits import after_search


def proposed(spec: Spec, gains: Section | None, aim: Aim, search: Search) -> Iterator[Proposal[Any, Any]]:
    module = proposers(kind_named(spec.kind))
    return module.propose(spec, aim, search) if gains is None else module.certify(spec, gains, aim, search)


def _designs(judge: Judge, aim: Aim) -> Iterator[Proposal[Any, Any]]:
    """Designs use the simplest certificate. Gains that it leaves short of the aim may pass with a stronger one."""
    spec, search = judge.spec, judge.search
    yield from proposed(spec, None, aim, search)
    if judge.nearest is not None and not search.expired and not aim.fastest:
        gains = spec.with_gains(judge.nearest.as_dict()).gains
        if (worst := worst_timing(judge.kind, spec, gains, search)) and worst.decay_rate > aim.rate:
            yield from proposed(spec, gains, aim, search)


def judge_designs(
    problem: Spec, given: Section | None, search: Search, *, gentle: bool = True, claimed_rate: float | None = None
) -> Judgement:
    problem = problem.with_gains(None)
    kind, required = kind_named(problem.kind), problem.required_rate
    if (obstruction := refutation(kind, problem, None, required, search)) is not None:
        return refuted(problem, None, obstruction)
    fastest, default = problem.goal.decay_rate == "fastest", problem.default_rate
    rates = [required] if required or fastest else [rounded(default / cut, 3, up=True) for cut in (1, 5, 50, 5000)]
    judge = Judge(kind, problem, search, claimed_rate)
    for rate in dict.fromkeys(rates):
        if search.expired and rate != rates[0]:
            break
        if rate > required and refutation(kind, problem, None, rate, search):
            continue
        aim = Aim(rate, fastest, gentle=gentle and required > 0)
        if result := judge.first_valid(functools.partial(_designs, judge, aim), aim):
            notes = [f"goal.decay_rate is not set, so the aim was {rate:g}."] if rate > required else []
            if given is not None:  # `regress` must not take them for a change in the spec
                notes.append("The given gains were not used; `verify` judges those.")
                result = replace(result, provenance={**result.provenance, "unused_gains": fingerprint(given.as_dict())})
            return after_search(replace(result, notes=(*notes, *search.troubles)), search)
    return after_search(judge.undecided(required), search)


def judge_own_gains(spec: Spec, search: Search) -> Judgement:
    """Where they fail, the result says what was likely meant, if that is not refuted as well."""
    kind = kind_named(spec.kind)
    result = after_search(_own_gains(spec, search), search)
    if not result.exit_code or result.counterexample is None or result.counterexample.states:
        return result
    hints = []
    with contextlib.suppress(Expired, *NUMERICAL):
        for words, gains in search.in_time(kind.hints.likely_meant(spec, spec.gains)):
            other = spec.with_gains(gains)
            if not (worst := worst_timing(kind, other, other.gains, search)) or worst.decay_rate > spec.required_rate:
                hints.append((worst.decay_rate if worst else 0.0, words, other))
    fastest = max((rate for rate, _, _ in hints), default=0.0)
    for _, words, other in [hint for hint in hints if hint[0] >= fastest / 2][:1]:  # the simplest come first
        verdict, keys = _own_gains(other, replace(search, troubles=[])).verdict, other.gains.as_dict()
        if verdict is not Verdict.REFUTED:
            shown = re.sub(r"-?\d+\.\d+(e[-+]\d+)?", lambda x: f"{float(x[0]):.6g}", str(keys["L"]).replace("'", ""))
            note = f"{words}. Try L: {shown if len(shown) < 400 else '(see --json)'}, which is {verdict}."
            return result.noting(note, likely_gains=keys | {"verdict": str(verdict)})
    return result


def _own_gains(spec: Spec, search: Search) -> Judgement:
    kind, gains, rate = kind_named(spec.kind), spec.gains, spec.required_rate
    if found := refutation(kind, spec, gains, rate, search):
        return refuted(spec, gains, found)
    judge, aim = Judge(kind, spec, search), Aim(rate, fastest=True)
    result = judge.first_valid(lambda: proposed(spec, gains, aim, search), aim)
    return (
        result.noting(*(text for text in search.troubles if text.endswith(".")))
        if result
        else judge.undecided(rate, gains)
    )


def judge_limit(spec: Spec, gains: Section | None, sensor: str | None, search: Search) -> Judgement:
    kind, aim, axis = kind_named(spec.kind), Aim(spec.required_rate, polish=False), spec.limit_axis_of(sensor)
    own = "for these gains"
    if gains is not None and getattr(gains, "recovery", None):  # it would take over at the very gaps in question
        gains, own = gains.model_copy(update={"recovery": None}), "for these gains without gains.recovery"
        spec = spec.with_gains(gains)

    @functools.cache
    def broken(value: float) -> Refutation | None:
        varied = spec.at_limit(value, sensor)
        found = None if gains is None else witness(lambda: refute(kind, varied, gains, aim.rate, search))
        return found or witness(lambda: kind.obstruction(varied, aim.rate, search))

    @functools.cache
    def proven(value: float) -> bool:
        varied = spec.at_limit(value, sensor)
        proposals = functools.partial(proposed, varied, gains, aim, search)
        result = None if broken(value) else Judge(kind, varied, search).first_valid(proposals, aim)
        return result is not None and result.verdict is Verdict.PROVEN

    whole = functools.partial(whole_steps, dt=axis.step)
    ends = bracket(axis, lambda x: proven(whole(x)), lambda x: broken(whole(x)) is not None, search)
    good, bad = (end and whole(end) for end in ends)
    found = None if bad is None else broken(bad)
    parts = ["nothing is proven" if good is None else f"{good:.6g} is proven"]
    parts.append("nothing is refuted" if bad is None else f"{bad:.6g} is refuted")
    scope = "for the Kalman filter" if not spec.owes_rate else "over all gains" if gains is None else own
    goals = [f"at a rate of {aim.rate:g}"] if spec.owes_rate else []
    for key in BY_STATE:
        goals += [f"with `{state}` within {x:g}" for state, x in (getattr(spec.goal, key, None) or {}).items()]
    cut_short = " The time limit ended the search." if search.cut_short else ""
    notes = [f"At {bad:.6g}: {found.reason.split('. ')[0]}."] if found else []
    if sensor is None and spec.has_own_timers and spec.at_limit(axis.start).gaps != spec.gaps:  # type: ignore[attr-defined]
        notes.append(
            "This gives every agent the same longest gap, which the spec does not, so it says nothing about the spec "
            "as it stands. `limit --agent NAME` varies one agent's and keeps the others'."
        )
    return Judgement(
        Verdict.PROVEN if good is not None else Verdict.UNDECIDED if bad is None else Verdict.REFUTED,
        f"{axis.name} {', '.join([scope, *goals])}: {', '.join(parts)}.{cut_short}",
        spec,
        gains,
        counterexample=found.counterexample if found else None,
        limit=Limit(quantity=axis.name, proven=good, refuted=bad, published=kind.display.published_bounds(spec, gains)),
        details={"cut_short": True} if cut_short else {},
        notes=tuple(notes),
    )
