"""The verdict on a gain file. It takes no solver and no design code."""

from __future__ import annotations

from dataclasses import replace

from ..files.documents import GainFile
from ..kinds import kind_named
from ..kinds.base import Proposal
from ..model.outcome import Guarantee, Verdict
from ..numerics.search import Search
from ..proof.arithmetic import Arithmetic, OutOfTime, Unproven
from ..proof.precision import decide
from .judge import accepted, refutation, refuted, resimulate
from .judgement import Judgement


def judge_gain_file(file: GainFile, rigorous: bool, search: Search) -> Judgement:
    spec, claimed, kind = file.spec, file.guarantee, kind_named(file.spec.kind)
    gains = spec.with_gains(file.gains).gains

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
        return Judgement(Verdict.UNDECIDED, reason, spec, gains)
    result = accepted(kind, spec, Proposal(gains, file.certificate, claimed.decay_rate, ""), claimed, runs)
    if rigorous:
        used = bits if result.verdict is Verdict.PROVEN else None
        note = (
            f"Checked in ball arithmetic with {bits} bits."
            if used
            else "This method has no certificate to check rigorously."
        )
        result = result.noting(note, rigorous=used is not None, precision_bits=used)
    return replace(result, provenance=file.provenance)
