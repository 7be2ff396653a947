"""`limit`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from ..api.loading import Source, quiet_numerics, spec_and_gains
from ..api.result import Result
from ..kinds import kind_named
from ..kinds.base import Proposal, Refutation, proposers
from ..model.outcome import Limit, Verdict
from ..numerics.search import Aim
from ..proof.bracket import bracket
from .judge import Judge, start_search, witness


@quiet_numerics()
def limit(
    source: Source,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Brackets the longest admissible gap, or the shortest dwell, for the given gains or over all gains."""
    spec, gains = spec_and_gains(source)
    kind, search = kind_named(spec.kind), start_search(solver, time_limit, progress)
    aim, axis = Aim(spec.required_rate, polish=False), spec.limit_axis

    @functools.cache
    def refutation(value: float) -> Refutation | None:
        varied = spec.at_limit(value)
        found = None if gains is None else witness(lambda: kind.refute(varied, gains, aim.rate, search))
        return found or witness(lambda: kind.obstruction(varied, aim.rate, search))

    def proven(value: float) -> bool:
        varied = spec.at_limit(value)

        def proposals() -> Iterator[Proposal[Any, Any]]:
            return (
                proposers(kind).propose(varied, aim, search)
                if gains is None
                else proposers(kind).certify(varied, gains, aim, search)
            )

        result = None if refutation(value) else Judge(kind, varied, search).first_valid(proposals, aim)
        return result is not None and result.verdict is Verdict.PROVEN

    good, bad = bracket(axis, proven, lambda value: refutation(value) is not None, search)
    found = None if bad is None else refutation(bad)
    parts = ["nothing is proven" if good is None else f"{good:.6g} is proven"]
    parts.append("nothing is refuted" if bad is None else f"{bad:.6g} is refuted")
    scope = "over all gains" if gains is None else "for these gains"
    cut_short = " The time limit ended the search." if search.expired else ""
    return Result(
        Verdict.PROVEN if good is not None else Verdict.UNDECIDED if bad is None else Verdict.REFUTED,
        f"{axis.name} {scope}, at a rate of {aim.rate:g}: {', '.join(parts)}.{cut_short}",
        spec,
        gains,
        counterexample=found.counterexample if found else None,
        limit=Limit(quantity=axis.name, proven=good, refuted=bad, published=kind.published_bounds(spec, gains)),
        notes=(f"At {bad:.6g}: {found.reason.split('. ')[0]}.",) if found else (),
    )
