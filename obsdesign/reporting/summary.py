"""The parts of a report that take no computing: verdict, guarantee, counterexample and gains."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import plural
from ..judge.judgement import Judgement, jsonable
from ..kernel.arithmetic.precision import NUMERICAL
from ..kinds import kind_named
from ..model.outcome import Guarantee, Verdict
from ..model.witness import Counterexample
from ..packaged import text_of
from .accuracy import accuracy_table, other_figures
from .markup import Markup, bullets, facts, folded, joined, section, tag

_LARGEST_SHOWN = 900  # entries of a matrix
_OPEN_UP_TO = 12  # entries of a mapping
_LONGEST_OPEN = 40  # entries of a list
_TIMER_BOUNDS = ("decay", "std", "peak")  # keys of a certificate that hold many matrices
_OPENINGS: dict[Verdict | None, str] = {
    Verdict.PROVEN: "For every timing that the spec allows, the estimation error stays",
    Verdict.CHECKED: "This is no proof. On the runs that were sampled, the estimation error stayed",
}
_MEANINGS = {
    "decay_rate": "the bound shrinks like exp(−decay_rate · t)",
    "overshoot": "the bound starts at this many times the first error",
    "scaled_overshoot": "the same, with each state's error divided by its entry in goal.scale",
    "error_variance": "under the spec's noise, the long-run mean of |e|² at a sample is at most this",
    "measurement_noise_gain": "noise on the outputs adds at most this many times its peak to the bound",
    "communication_noise_gain": "errors in received estimates add at most this many times their peak to the bound",
    "tracking_overshoot": "a follower's tracking error decays from this many times the first errors",
    "tracking_residual": "rounding leaves a tracking error of at most this many times the peak of |x|",
    "events_until_known": "the mode is known after at most this many events",
    "error_bound": "late detection of switches, and noise within `bounds`, add this to the bound",
    "largest_delay": "detection may take this long before the error bound that the spec requires is passed",
}
_WITNESS_KEYS = {
    "gaps": "gaps, to be repeated",
    "modes": "mode during each gap",
    "events": "the events of each sensor or agent in one period",
    "states": "hidden states",
    "eigenvalue": "eigenvalue (real, imaginary)",
    "direction": "hidden direction",
    "runs": "runs that look alike",
}


def style() -> Markup:
    return tag("style", Markup(text_of(__package__, "report.css")))


def verdict_line(verdict: Verdict | None, reason: str) -> Markup:
    badge = tag("strong", str(verdict), class_="badge") if verdict else None
    return tag("p", badge, " ", reason, class_=f"verdict {verdict or ''}")


def guarantee_in_words(
    verdict: Verdict | None, guarantee: Guarantee, worst: Mapping[str, float] | None = None
) -> Markup:
    figures = other_figures(guarantee.figures())
    if "decay_rate" not in figures:
        model = "the plant is exactly the model in the spec, and the noise is white with the spec's covariances"
        return joined(tag("p", "It assumes that"), bullets([model, *guarantee.assumptions]))
    rate, overshoot, floor = guarantee.decay_rate, guarantee.overshoot, figures.get("error_bound")
    opening = _OPENINGS.get(verdict, "The gains come with the claim that the estimation error stays")
    words = f"{opening} below a bound that starts at {overshoot:g} times the first error"
    words += f" and halves every {math.log(2) / rate:.3g} time units" if rate else ""
    words += f", plus a constant {floor:g}." if floor else "."
    if rate and not floor:
        words += f" By t = {max(0.0, math.log(100 * overshoot)) / rate:.3g} the bound is 1% of the first error."
    model = "the plant is exactly the model in the spec, with no noise unless a figure above allows for it"
    found = {key: f"; the worst found is {x:.4g}" for key, x in (worst or {}).items()}
    if figures != guarantee.figures():
        words = f"Without noise: {words[0].lower()}{words[1:]}"
    return joined(
        tag("p", words),
        facts((key, f"{value:g}", _MEANINGS.get(key, "") + found.get(key, "")) for key, value in figures.items()),
        bullets(guarantee.remarks()),
        tag("p", "It assumes that"),
        bullets([model, *guarantee.assumptions]),
    )


def timing_table(keys: Mapping[str, Any], timers: Mapping[str, Sequence[tuple[float, float]]]) -> Markup:
    """The spec's keys that are in use, and the gaps that follow from them for each stream of events."""
    rows = {key: value for key, value in keys.items() if value and not (timers and key == "interval")}
    for name, gaps in timers.items():
        rows[f"{name} gaps"] = ", or ".join(
            f"{a:.6g}" if a == b else f"{a:.6g} or more" if math.isinf(b) else f"{a:.6g} to {b:.6g}" for a, b in gaps
        )
    return joined(tag("p", "The spec allows this timing:"), data(rows))


def counterexample_in_words(found: Counterexample, *, by_sensor: bool = False) -> Markup:
    rate = found.decay_rate
    if found.std is not None:
        effect = (
            f"Along this timing the standard deviation of `{', '.join(found.states or ())}` reaches {found.std:.5g}."
        )
    elif found.peak is not None:
        effect = (
            f"Along this timing, disturbances take the error in `{', '.join(found.states or ())}` to {found.peak:.5g}."
        )
    elif found.runs:
        effect = "No observer can tell these runs apart."
    elif rate < 0:
        effect = f"Along this timing the error doubles every {math.log(2) / -rate:.3g} time units."
    elif rate == 0:
        effect = "Along this timing the error does not decay."
    else:
        effect = f"Along this timing the error takes {math.log(2) / rate:.3g} time units to halve, which is too slow."
    keys, labels = found.as_dict(), dict(_WITNESS_KEYS)
    if found.std is not None or found.peak is not None:
        del keys["decay_rate"]
        labels["states"] = "state"
    if by_sensor and found.events:
        del keys["gaps"]
        labels["events"] = "each sensor's samples in one period"
    return joined(tag("p", effect), facts((labels.get(key, key), data(value)) for key, value in keys.items()))


def _numbers(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(x, int | float) for x in value)


def data(value: Any) -> Markup:
    """Plain data as nested tables. A number shows six digits, and all of them under the pointer."""
    if isinstance(value, Mapping):
        table = facts((str(key), data(item)) for key, item in value.items() if item not in (None, {}, []))
        return joined(table) if len(value) <= _OPEN_UP_TO else folded(f"{len(value)} entries", table)
    if isinstance(value, float):
        return tag("span", f"{value + 0.0:.6g}", title=repr(value))
    if not isinstance(value, list | tuple):
        return joined(str(value))
    if value and all(map(_numbers, value)):
        return _matrix(value)
    if any(isinstance(item, Mapping | list | tuple) for item in value):
        return data(dict(enumerate(value)))
    listed = joined([[", " * bool(i), data(item)] for i, item in enumerate(value)])
    return listed if len(value) <= _LONGEST_OPEN else folded(f"{len(value)} entries", listed)


def _matrix(rows: Sequence[Sequence[float]]) -> Markup:
    if len(rows) * len(rows[0]) > _LARGEST_SHOWN:
        return joined(f"a {len(rows)} × {len(rows[0])} matrix, too large to show")
    table = tag("table", [tag("tr", [tag("td", data(x)) for x in row]) for row in rows], class_="matrix")
    return table if len(rows) <= _OPEN_UP_TO else folded(f"{len(rows)} × {len(rows[0])}", table)


def _timers(result: Judgement) -> dict[str, list[tuple[float, float]]]:
    with contextlib.suppress(*NUMERICAL):  # gains that were not accepted need not make an observer
        if result.gains is not None:
            return kind_named(result.problem.kind).observer(result.spec, result.gains).timers
    return {}


def _timing(result: Judgement) -> Markup:
    if (spec := result.problem).timing is not None:
        return timing_table(spec.timing.as_dict(), _timers(result))
    sensors, keys = getattr(spec, "sensors", {}), dict[str, Any]()
    for name, own in sensors.items():
        keys |= {f"{name} {key}": getattr(own, key) for key in ("max_delay", "max_dropouts")}
    return timing_table(keys, {name: own.gaps for name, own in sensors.items()})


def findings_section(result: Judgement) -> Markup:
    parts: list[Any] = [verdict_line(result.verdict, result.reason)]
    if table := accuracy_table(result):
        parts.append(section("Standard deviation of each state's error", "accuracy", table.html()))
    parts.append(bullets(result.notes))
    timing = result.spec and _timing(result)
    if result.guarantee is not None:
        words = guarantee_in_words(result.verdict, result.guarantee, result.worst_found)
        parts.append(section("Guarantee", "guarantee", words, timing))
    if result.limit is not None:
        parts.append(section("Limit", "limit", data(jsonable(result.limit.as_dict()))))
    if result.counterexample is not None:
        words = counterexample_in_words(result.counterexample, by_sensor=result.problem.timing is None)
        parts.append(section("Counterexample", "counterexample", words, None if result.limit else timing))
    return joined(parts)


def gains_section(result: Judgement) -> Markup | None:
    if result.gains is None or result.spec is None:
        return None
    kind = kind_named(result.spec.kind)
    law = bullets(tag("code", part) for part in kind.update_law(result.spec, result.gains).split("; "))
    order = tag("p", f"The states are, in order: {', '.join(result.spec.state_names)}.")
    return section("Gains", "gains", law, order, data(result.gains.as_dict()))


def _outline(certificate: dict[str, Any]) -> dict[str, Any]:
    for key in _TIMER_BOUNDS:
        if isinstance(certificate.get(key), list):
            certificate[key] = f"{plural(len(certificate[key]), 'bound')}, which the gain file holds"
    return certificate


def basis_section(result: Judgement) -> Markup:
    parts = {
        "Spec": {key: value for key, value in result.problem.as_dict().items() if key != "gains"},
        "Certificate": result.guarantee and result.certificate and _outline(result.certificate.as_dict()),
        "The paper's closed-form conditions (no verdict rests on them)": result.details.get("published"),
        "Provenance": result.provenance,
    }
    return section("Details", "details", [folded(key, data(jsonable(x))) for key, x in parts.items() if x])


def notebook_view(result: Judgement) -> str:
    """The verdict and what stands behind it, with no simulation."""
    details = folded("Details", data(jsonable(result.details))) if result.details else None
    return tag("div", style(), findings_section(result), gains_section(result), details, class_="obsdesign")
