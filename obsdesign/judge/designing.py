"""`design`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

from ..api.loading import Source, quiet_numerics, spec_and_gains
from ..api.result import Result
from ..files.documents import fingerprint
from ..kinds import kind_named
from ..kinds.base import proposers
from ..numerics.linear import rounded
from ..numerics.search import Aim
from .judge import Judge, refutation, refuted, start_search


@quiet_numerics()
def design(
    spec: Source,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Designs gains for a spec and verifies them. Gains that the spec holds are ignored.

    With no rate in the spec, the aim is 0.1 / (longest gap), lowered in steps if that is out of reach.
    """
    problem, given = spec_and_gains(spec)
    problem = problem.replace(gains=None).read_from(problem.source)
    kind, search, required = kind_named(problem.kind), start_search(solver, time_limit, progress), problem.required_rate
    if (obstruction := refutation(kind, problem, None, required, search)) is not None:
        return refuted(problem, None, obstruction)
    fastest, default = problem.goal.decay_rate == "fastest", problem.default_rate
    rates = [required] if required or fastest else [rounded(default / cut, 3, up=True) for cut in (1, 5, 50, 5000)]
    judge = Judge(kind, problem, search)
    for rate in dict.fromkeys(rates):
        if search.expired and rate != rates[0]:
            break
        if rate > required and refutation(kind, problem, None, rate, search):
            continue
        aim = Aim(rate, fastest)
        if (
            result := judge.first_valid(functools.partial(proposers(kind).propose, problem, aim, search), aim)
        ) is not None:
            notes = [f"goal.decay_rate is not set, so the aim was {rate:g}."] if rate > required else []
            if given is not None:  # `regress` must not take them for a change in the spec
                notes.append("The given gains were not used; `verify` judges those.")
                result = replace(result, provenance={**result.provenance, "unused_gains": fingerprint(given.as_dict())})
            return replace(result, notes=(*notes, *search.troubles))
    return judge.undecided(required)
