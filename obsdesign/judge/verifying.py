"""`verify`. For a gain file it imports no solver and no design code."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..api.loading import Source, quiet_numerics, resolve
from ..api.result import Result
from ..errors import InputError
from ..files.documents import GainFile
from ..kinds import kind_named
from ..kinds.base import Proposal, proposers
from ..model.outcome import Guarantee, Verdict
from ..numerics.search import Aim, Search
from ..proof.arithmetic import Arithmetic, OutOfTime, Unproven
from ..proof.precision import decide
from .judge import Judge, accepted, refutation, refuted, resimulate, start_search


@quiet_numerics()
def verify(
    source: Source,
    *,
    rigorous: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Checks a gain file's certificate and re-simulates; for a spec with gains, seeks a certificate or a witness.

    With `rigorous`, the certificate is checked in ball arithmetic from the start, which is slower.
    """
    item = resolve(source)
    search = start_search(solver, time_limit, progress)
    if isinstance(item, GainFile):
        return _stored(item, rigorous, search)
    if item.gains is None:
        file = str(source) if item.source and not isinstance(source, type(item) | Result) else None
        message = "the spec has no gains to verify. Add `gains:`, or run `obsdesign design` on it."
        raise InputError(message, file=file, line=1 if file else None, key=("gains",))
    result = _own_gains(item, search)
    return _stored(result.gain_file(), rigorous, search) if rigorous and result.exit_code == 0 else result


def _stored(file: GainFile, rigorous: bool, search: Search) -> Result:
    spec, claimed, kind = file.spec, file.guarantee, kind_named(file.spec.kind)
    gains = spec.replace(gains=file.gains).gains

    def check(arithmetic: Arithmetic) -> Guarantee:
        backed = kind.check(spec, gains, file.certificate, claimed.decay_rate, arithmetic)
        if shortfall := backed.shortfall(claimed):
            raise Unproven(shortfall)
        return type(backed).model_construct(**dict(claimed))

    try:
        if claimed.decay_rate < spec.required_rate:
            raise Unproven(f"it claims a rate of {claimed.decay_rate:g}, short of the goal of {spec.required_rate:g}")
        claimed, bits = decide(check, search.proof_deadline, rigorous=rigorous)
        runs = resimulate(kind, spec, gains, claimed, search)
    except Unproven as failure:
        rate = max(claimed.decay_rate, spec.required_rate)
        if found := refutation(kind, spec, gains, rate, search):
            return refuted(spec, gains, found)
        advice = "Raise --time-limit." if isinstance(failure, OutOfTime) else "Design again from its spec."
        reason = f"the gain file does not prove its claim: {failure}. {advice}"
        return Result(Verdict.UNDECIDED, reason, spec, gains)
    result = accepted(kind, spec, Proposal(gains, file.certificate, claimed.decay_rate, ""), claimed, runs)
    if rigorous:
        used = bits if result.verdict is Verdict.PROVEN else None
        note = (
            f"Checked in ball arithmetic with {bits} bits."
            if used
            else "This method has no certificate to check rigorously."
        )
        details = {**result.details, "rigorous": used is not None, "precision_bits": used}
        result = replace(result, details=details, notes=(note,))
    return replace(result, provenance=file.provenance)


def _own_gains(spec: Any, search: Search) -> Result:
    kind, gains, rate = kind_named(spec.kind), spec.gains, spec.required_rate
    if found := refutation(kind, spec, gains, rate, search):
        return refuted(spec, gains, found)
    judge, aim = Judge(kind, spec, search), Aim(rate, fastest=True)
    return judge.first_valid(lambda: proposers(kind).certify(spec, gains, aim, search), aim) or judge.undecided(
        rate, gains
    )
