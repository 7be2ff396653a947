"""What a pass over a log says about the guarantee, in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ..errors import plural
from ..files.passes import Pass
from ..judge.judge import J
from ..model.outcome import Verdict


def reported(result: J, replayed: Pass, strict: bool) -> J:
    report, header = replayed.estimator.report(), replayed.log.header
    absent = [name for name in replayed.estimator.channels if name not in header.channels]
    report |= {"final_estimate": replayed.final, "unused_columns": header.unused, "absent_channels": absent}
    notes = [*_findings(report, replayed.estimator.max_delay), *replayed.log.notes]
    if held := replayed.estimator.held_outputs():
        report["held_outputs"] = held
        notes.append(f"Held from row to row, which adds an error that the guarantee does not bound: {', '.join(held)}.")
    for text, names in (("Columns not used", header.unused), ("Not in the log, so taken as zero or absent", absent)):
        notes += [f"{text}: {', '.join(names[:12])}{', …' * (len(names) > 12)}."] if names else []
    rows = plural(report["rows"], "row")
    if report["covered"]:
        reason = f"{result.reason} The timing of the log ({rows}) keeps to the spec."
    elif strict:
        reason = f"the gains are {result.verdict}, but not for the timing of this log ({rows}). Widen the spec to it."
        result = replace(result, verdict=Verdict.UNDECIDED, guarantee=None)
    else:
        reason = f"{result.reason} The log ({rows}) goes beyond the spec, so this does not cover all its estimates."
    return replace(result, reason=reason).noting(*notes, run=report)


def _findings(report: dict[str, Any], max_delay: float) -> Iterator[str]:
    def places(tally: dict[str, Any], describe: Callable[[dict[str, Any]], str]) -> str:
        listed = ", ".join(f"line {place['line']}{describe(place)}" for place in tally["first"][:5])
        return listed + (", …" if tally["count"] > 5 else ".")

    def gap(place: dict[str, Any]) -> str:
        allowed = " or ".join(f"[{low:g}, {high:g}]" for low, high in gaps["proven"][place["timer"]][:3])
        timer = f"`{place['timer']}`: " if len(gaps["proven"]) > 1 else ""
        return f" ({timer}{'over ' * ('unfinished' in place)}{place['gap']:.6g}, not in {allowed})"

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
    limit = "the sensor's max_delay" if "by_sensor" in gaps else f"the max_delay of {max_delay:g}"
    texts = {
        "out_of_order": "out of order, replayed in true order",
        "beyond_max_delay": f"later than {limit}; used, but beyond the guarantee",
        "early": "with an arrival before the sample time, so the two clocks may differ",
        "incomplete": "with only part of a sample; used, but beyond the guarantee",
    }
    for key, text in texts.items():
        if report[key]["count"]:
            listed = places(report[key], delay if key == "beyond_max_delay" else owner)
            yield f"{plural(report[key]['count'], 'row')} {text}: {listed}"
