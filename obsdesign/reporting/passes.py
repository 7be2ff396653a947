"""What a pass over a log says about the guarantee, in words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ..errors import plural
from ..files.merging import Logs
from ..files.passes import Pass
from ..judge.judge import J
from ..model.outcome import Verdict
from ..numerics.observability import quoted

CLAIM = " The guarantee: "
_UNITS = {"ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "d": 1 / 86400}  # in a second
_MISFITS = {
    "time_unit": "the time unit looks wrong",
    "diverged": "the estimate has diverged",
    "model": "the model does not fit the data",
    "noise_understated": "the noise is understated",
    "outliers": "the data has outliers",
    "rejections": "the gate rejects too many samples",
}


def reported(result: J, replayed: Pass, strict: bool) -> J:
    estimator, log = replayed.estimator, replayed.log
    report, absent = _placed(estimator.report(), log), [name for name in estimator.channels if name not in log.found]
    report |= {"final_estimate": replayed.final, "unused_columns": log.unused, "absent_channels": absent}
    notes = [*map(_in_words, report.get("findings", ())), *_findings(report, estimator.max_delay)]
    notes += [_fit_in_words(report), f"No log can show that {'; or that '.join(report['not_checked'])}.", *log.notes]
    if held := estimator.held_outputs():
        notes.append(f"Held from row to row, with an error that shrinks as the rows come closer: {', '.join(held)}.")
    for text, names in (("Columns not used", log.unused), ("Not in the log, so taken as zero or absent", absent)):
        notes += [f"{text}: {', '.join(names[:12])}{', …' * (len(names) > 12)}."] if names else []
    causes = [_MISFITS[finding["kind"]] for finding in report.get("findings", ()) if finding["serious"]]
    outside = report["gaps"]["outside"]["count"]
    causes += ["it goes beyond the spec" + f" on {plural(outside, 'gap')}" * bool(outside)] * (not report["covered"])
    rows, cause = plural(report["rows"], "row"), ", and ".join(dict.fromkeys(causes))
    if not causes and held:
        hold = f"holding {quoted(held)} from row to row adds an error outside the guarantee"
        reason = f"for outputs that are known at all times. This log ({rows}) keeps to the spec, but {hold}."
        reason += f"{CLAIM}{result.reason}"
    elif not causes:
        reason = f"the guarantee covers this log ({rows}), which keeps to the spec.{CLAIM}{result.reason}"
    elif strict:
        fix = "Mend the spec" if report["covered"] or len(causes) > 1 else "Widen the spec to it"
        reason = f"the guarantee does not cover this log ({rows}): {cause}. {fix}."
        result = replace(result, verdict=Verdict.UNDECIDED, guarantee=None)
    else:
        reason = f"for the spec, but the guarantee does not cover this log ({rows}): {cause}.{CLAIM}{result.reason}"
    return replace(result, reason=reason).noting(*notes, run=report)


def _placed(report: Any, log: Logs) -> Any:
    """With each row's number turned into its file and line."""
    if isinstance(report, list):
        return [
            item | log.place(item["line"]) if isinstance(item, dict) and "line" in item else item for item in report
        ]
    return {key: _placed(value, log) for key, value in report.items()} if isinstance(report, dict) else report


def _fit_in_words(report: dict[str, Any]) -> str:
    if not report.get("data_fit"):
        return "The data was not checked against a noise model; --std does so for any `sporadic` spec with noise."
    each = ", ".join(f"`{name}` {'none' if x is None else f'{x:.3g}'}" for name, x in report["data_fit"].items())
    return f"Innovations over what the model predicts, where 1 is a fit: {each}."


def _in_words(finding: dict[str, Any]) -> str:
    kind, output, ratio = finding["kind"], finding.get("output"), finding.get("ratio", 0.0)
    size, refit = f"the innovations of `{output}` are {ratio:.3g} times", "`obsdesign fit` finds the noise from the log"
    if kind == "time_unit":
        unit = min(_UNITS, key=lambda unit: abs(math.log(finding["factor"] / _UNITS[unit])))
        text = (
            f"the gaps of `{finding['sensor']}` are typically {finding['gap']:.3g}, {finding['factor']:.2g} times the "
        )
        text += f"spec's. If the log's times are in {unit}, give --log-unit {unit}; see also --plant-unit"
    elif kind == "diverged":
        text = f"`{output}` is predicted up to {finding['error']:.3g} away from data that spans {finding['span']:.3g}. "
        text += "Do not use the estimates. Design for this log's gaps, which `obsdesign fit` finds"
    elif kind == "model":
        text = f"{size} the predicted size, and each is much like the one before, so this is not sensor noise. "
        text += "The model is wrong, or its process noise too small. Check A, the inputs, signs and units"
    elif kind == "noise_understated":
        text = f"{size} the predicted size, so the true errors exceed the stated standard deviations. {refit}"
    elif kind == "outliers":
        text = f"{size} the predicted size, because of {plural(finding['outliers'], 'sample')} far out"
        text += ". --gate 5 drops single ones"
    elif kind == "rejections":
        text = f"{finding['share']:.0%} of those of `{finding['sensor']}`. Widen the gate, or check the model"
    else:
        return f"The noise is overstated: {size} the predicted size. The bounds hold, but are loose; {refit}."
    return f"{_MISFITS[kind].capitalize()}: {text}."


def _findings(report: dict[str, Any], max_delay: float) -> Iterator[str]:
    def places(tally: dict[str, Any], describe: Callable[[dict[str, Any]], str]) -> str:
        files = ((f"{place['file']} " if "file" in place else "", place) for place in tally["first"][:5])
        listed = ", ".join(f"{file}line {place['line']}{describe(place)}" for file, place in files)
        return listed + (", …" if tally["count"] > 5 else ".")

    def gap(place: dict[str, Any]) -> str:
        allowed = " or ".join(f"[{low:g}, {high:g}]" for low, high in gaps["proven"][place["timer"]][:3])
        timer = f"`{place['timer']}`: " if len(gaps["proven"]) > 1 else ""
        fault = "after more losses than the rule allows" if "losses" in place else f"not in {allowed}"
        return f" ({timer}{'over ' * ('unfinished' in place)}{place['gap']:.6g}, {fault})"

    def owner(place: dict[str, Any]) -> str:
        return f" (`{place['sensor']}`)" if "sensor" in place else ""

    def delay(place: dict[str, Any]) -> str:
        return f" (`{place['sensor']}`: {place['delay']:.6g}, above {place['max_delay']:g})" if owner(place) else ""

    gaps = report["gaps"]
    if "by_sensor" in gaps:
        for name, own in gaps["by_sensor"].items():
            if own["count"]:
                yield f"The gaps of `{name}` range from {own['shortest']:.6g} to {own['longest']:.6g}."
            else:
                yield f"`{name}` has fewer than two samples."
    elif gaps["count"]:
        yield f"The gaps range from {gaps['shortest']:.6g} to {gaps['longest']:.6g}."
    if count := gaps["outside"]["count"]:
        yield f"{plural(count, 'gap')} outside the proven interval: {places(gaps['outside'], gap)}"
    if count := (broken := report["assumptions_broken"])["count"]:
        listed = places(broken, lambda place: f" ({place['what']})")
        yield f"The log breaks an assumption of the guarantee {plural(count, 'time')}: {listed}"
    limit = "the sensor's max_delay" if "by_sensor" in gaps else f"the max_delay of {max_delay:g}"
    texts = {
        "out_of_order": "out of order, replayed in true order",
        "beyond_max_delay": f"later than {limit}; used, but beyond the guarantee",
        "late_inputs": "with an input that came late; used, but the guarantee covers only late samples",
        "early": "with an arrival before the sample time, so the two clocks may differ",
        "incomplete": "with only part of a sample; used, but beyond the guarantee",
        "between_steps": "between two steps of the plant; moved to the nearest, but beyond the guarantee",
        "noisier": "with a stated standard deviation above the spec's; used, but beyond guarantee.std",
        "rejected": "with a sample that the gate rejected, which counts as lost",
    }
    for key, text in texts.items():
        if key in report and report[key]["count"]:
            listed = places(report[key], delay if key == "beyond_max_delay" else owner)
            yield f"{plural(report[key]['count'], 'row')} {text}: {listed}"
