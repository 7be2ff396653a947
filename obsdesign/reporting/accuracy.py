"""The standard deviations and peaks by state, as the terminal, the report and the notebook all show them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..judge.judgement import Judgement
from ..model.outcome import BY_STATE
from ..numerics.observability import quoted
from .markup import Markup, joined, tag, visible

_AS_ACCURATE = 1.005  # a ratio of standard deviations below this rounds to a cost of 0%


@dataclass(frozen=True)
class AccuracyTable:
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]
    remarks: list[str]

    def lines(self) -> list[str]:
        table = [tuple(map(visible, row)) for row in (self.headings, *self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        rows = ["  ".join([state.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for state, *cells in table]
        return [*rows, *map(visible, self.remarks)]

    def html(self) -> Markup:
        head = tag("tr", [tag("th", heading, scope="col") for heading in self.headings])
        rows = [tag("tr", tag("th", state, scope="row"), [tag("td", x) for x in cells]) for state, *cells in self.rows]
        table = tag("table", tag("thead", head), tag("tbody", rows), class_="accuracy")
        return joined(tag("div", table, class_="wide"), [tag("p", remark) for remark in self.remarks])


def proven_std(result: Judgement) -> Mapping[str, float]:
    return getattr(result.guarantee, "std", None) or {}


def goal_std(result: Judgement) -> Mapping[str, float]:
    return getattr(getattr(result.spec, "goal", None), "std", None) or {}


def other_figures(figures: Mapping[str, float]) -> dict[str, float]:
    """Those that the table does not hold."""
    return {key: value for key, value in figures.items() if key.partition(".")[0] not in BY_STATE}


def accuracy_table(result: Judgement) -> AccuracyTable | None:
    proven, peaks = proven_std(result), getattr(result.guarantee, "peak", None) or {}
    if not (proven or peaks):
        return None
    found = result.details.get("accuracy", {})
    columns = {  # a bound keeps all its digits, as rounding could lower it
        "proven std": {state: repr(float(x)).removesuffix(".0") for state, x in proven.items()},
        "worst found": {state: f"{x:.4g}" for state, x in found.get("worst_found", {}).items()},
        "goal": {state: f"{x:g}" for state, x in goal_std(result).items()},
        "Kalman filter's worst": {state: f"{x:.4g}" for state, x in found.get("kalman_worst_found", {}).items()},
        "proven peak": {state: repr(float(x)).removesuffix(".0") for state, x in peaks.items()},
        "peak found": {state: f"{x:.4g}" for state, x in found.get("peak_found", {}).items()},
        "peak goal": {state: f"{x:g}" for state, x in (getattr(result.problem.goal, "peak", None) or {}).items()},
    }
    columns = {heading: column for heading, column in columns.items() if column}
    rows = [(state, *(column.get(state, "") for column in columns.values())) for state in proven or peaks]
    cost = _cost(found) if "cost_of_fixed_gains" in found else []
    return AccuracyTable(("state", *columns), rows, [*cost, _start(result)])


def _cost(found: Mapping[str, Mapping[str, float]]) -> list[str]:
    """How the fixed gains compare with the Kalman filter. There is no ratio where the filter has no error."""
    worst, best = found["worst_found"], found["kalman_worst_found"]
    ratios = {state: x / best[state] for state, x in worst.items() if best[state] > 0}
    noiseless = [state for state, x in worst.items() if best[state] == 0 < x]
    state = max(ratios, key=ratios.__getitem__, default=None)
    remarks = []
    if noiseless:
        remarks.append(
            f"No process noise reaches {quoted(noiseless)}. Fixed gains forget old samples and leave an error there; "
            "only `method: kalman` averages for ever."
        )
    if state is not None and ratios[state] >= _AS_ACCURATE:
        size = f"{ratios[state] - 1:.0%} above" if ratios[state] < 2 else f"{ratios[state]:.3g} times"
        where = "Otherwise the" if noiseless else "The"
        cost = f"its worst std found is {size} the Kalman filter's"
        remarks.append(f"{where} fixed gains cost most in `{state}`: {cost}.")
    elif ratios or not noiseless:
        where = "In the other states, on" if noiseless else "On"
        remarks.append(
            f"{where} the worst timings found, the fixed gains are as accurate as the Kalman filter, to within 1%."
        )
    return remarks


def _start(result: Judgement) -> str:
    """Even from no error, a Kalman filter with a large P0 follows the noise of its first samples."""
    if result.problem.owes_rate:
        return "This holds at all times from a start with no error; from any other start, once that has died away."
    return "This holds once the start has died away, provided that gains.P0 covers the true initial uncertainty."
