"""The decay of the error: each proven figure beside the worst one found, and each state's settling time."""

from __future__ import annotations

import math

from ..judge.judgement import Judgement
from ..judge.slack import overshoots_by_state
from ..model.outcome import Guarantee, Verdict
from ..numerics.linear import rounded
from .accuracy import AccuracyTable

_SETTLED = 0.01


def envelope_table(result: Judgement) -> AccuracyTable | None:
    if result.guarantee is None or "decay_rate" not in (figures := result.guarantee.figures()):
        return None
    found, rows = result.worst_found, list[tuple[str, ...]]()
    for key in (key for key in Guarantee.OF_RATE if key in figures):
        rows.append((key, repr(float(figures[key])).removesuffix(".0"), f"{found[key]:.4g}" if key in found else ""))
    headings = ("figure", "proven" if result.verdict is Verdict.PROVEN else "checked", "worst found" * bool(found))
    return AccuracyTable(headings, rows, [])


def settling_table(result: Judgement) -> AccuracyTable | None:
    if result.verdict is not Verdict.PROVEN or result.certificate is None or not (rate := result.decay_rate):
        return None
    spec, rows = result.problem, list[tuple[str, ...]]()
    for state, overshoot in overshoots_by_state(result).items():
        time = rounded(max(0.0, math.log(overshoot / _SETTLED)) / rate, 3, up=True)
        scale = (spec.goal.scale or {}).get(state, 1.0)
        rows.append((state, f"{scale:g}", f"{rounded(overshoot, 3, up=True):g}", f"{time:g}"))
    remark = (
        "Divide each state's first error by its scale, and take the norm of all together. What is left of that error "
        f"in a state, over its scale, is at most its overshoot times this norm, and at most {_SETTLED:.0%} of it "
        "from the settling time on. Both hold for every allowed timing."
    )
    hint = [] if spec.goal.scale else ["Give goal.scale if the states have different units."]
    return AccuracyTable(("state", "scale", "overshoot", "settling time"), rows, [remark, *hint])
