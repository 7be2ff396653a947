"""False claims about discrete plants, rules for losses and peaks, each just past what the oracle finds."""

from __future__ import annotations

import copy
import math

import numpy as np

from .accuracy import state_names
from .claims import LOOSE, excess
from .files import gain_entries, numbers, scale
from .inexact import FIGURES, RUNS, slowest_rate, worst, worst_overshoot
from .schedules import Data, Rng
from .sensor_claims import any_timing, claim_rate, timings
from .sensors import sensor_keys

_PERIODIC = 0.4  # the share of claims about the longest gaps only, where a certificate is tight


def _more_time(file: Data, timing: Data, rng: Rng) -> float:
    return max(timing["interval"][1] * 10 ** rng.uniform(-1.5, 0), file["spec"]["plant"].get("dt", 0.0))


def _more_losses(file: Data, rng: Rng) -> None:
    if (rule := (timing := any_timing(file, rng)).get("losses")) is None:
        timing |= {"losses": {"at_most": timing["max_dropouts"] + 1, "in_any": 8}, "max_dropouts": 0}
    elif rule["in_any"] > rule["at_most"] + 1 and rng.random() < 0.6:
        rule["in_any"] = int(rng.integers(rule["at_most"] + 1, rule["in_any"]))
    else:
        rule |= {"at_most": rule["at_most"] + 1, "in_any": max(rule["in_any"], rule["at_most"] + 2)}


def _longer_gap(file: Data, rng: Rng) -> None:
    timing = any_timing(file, rng)
    timing["interval"][1] += _more_time(file, timing, rng)


def _longer_delay(file: Data, rng: Rng) -> None:
    timing = any_timing(file, rng)
    timing["max_delay"] += _more_time(file, timing, rng)


def _larger_bounds(file: Data, rng: Rng) -> None:
    """Of the disturbances, of the model's error, or of the noise."""
    keys, factor = {"bounds", "bound", "tolerance", "noise"}, 1 + 10 ** rng.uniform(-1.5, 0.3)
    for place in [place for place in numbers(file["spec"]) if keys & set(place)]:
        scale(file["spec"], place, factor)


def _changed_gain(file: Data, rng: Rng) -> None:
    for place in gain_entries(file["gains"]):
        scale(file["gains"], place, 1 + 0.2 * rng.standard_normal())


def _early_recovery(file: Data, rng: Rng) -> None:
    """A gain for outages that corrects nothing, at gaps that the spec allows."""
    name, keys = (own := list(sensor_keys(file["spec"]).items()))[rng.integers(len(own))]
    longest = keys["interval"][1] * (1 + keys.get("losses", {}).get("at_most", keys["max_dropouts"]))
    step = {"above": longest * float(rng.choice([0.6, 0.999])), "L": (0 * np.transpose(keys["C"])).tolist()}
    file["gains"]["recovery"] = {name: [step]}


_EDITS = {
    "same spec": lambda file, rng: None,
    "more losses": _more_losses,
    "longer gap": _longer_gap,
    "longer delay": _longer_delay,
    "larger bounds": _larger_bounds,
    "changed gain": _changed_gain,
    "early recovery": _early_recovery,
}


def possible_claims(file: Data) -> list[str]:
    fixed, figures = "P0" not in file["gains"], [key for key in FIGURES if key in file["guarantee"]]
    edits = [name for name in _EDITS if fixed or name not in ("changed gain", "early recovery")]
    decay = ["rate, same spec", "rate, more losses", "rate, longer gap", "overshoot, same spec"] * fixed
    return [f"{figure}, {edit}" for figure in figures for edit in edits] + decay


def _false_figure(file: Data, figure: str, rng: Rng) -> str | None:
    """Of one state only, and with next to no decay, so that no other claim stops the forgery."""
    state = rng.integers(len(names := state_names(file["spec"])))
    found, run = worst(file["spec"], file["gains"], figure, np.eye(len(names))[state], rng, RUNS // 2)
    if "overshoot" in file["guarantee"]:
        claim_rate(file, 0.0, file["guarantee"]["overshoot"] * LOOSE)
    file["guarantee"][figure] = {names[state]: float(found[state]) / excess(rng)}
    return f"the {figure} reaches {found[state]:.9g} on {run}" if 0 < found[state] < 1e50 else None


def _false_decay(file: Data, figure: str, rng: Rng) -> str | None:
    spec, gains, claim = file["spec"], file["gains"], file["guarantee"]
    if figure == "overshoot":
        size, run = worst_overshoot(spec, gains, claim["decay_rate"], rng)
        claim["overshoot"] = size / excess(rng)
        return f"the error leaves the envelope on {run}" if size < 1e50 else None
    rate, events = slowest_rate(spec, gains, rng)
    claim_rate(file, max(rate, 0.0) * excess(rng), claim["overshoot"] * LOOSE)
    return f"a cycle exceeds the rate: {events}" if rate < math.inf else None


def false_claim(honest: Data, name: str, rng: Rng) -> tuple[Data, str] | None:
    """The edited file and how its claim fails; None if the oracle has found no figure to go past."""
    file, (figure, edit) = copy.deepcopy(honest), name.split(", ")
    file["spec"].pop("goal", None)
    file.pop("predictor_form", None)
    for key in {*FIGURES, "error_variance", "bounds_covariance"} - {figure}:
        file["guarantee"].pop(key, None)
        file["certificate"].pop(key, None)
    dt = file["spec"]["plant"].get("dt")
    for timing in timings(file["spec"]) if rng.random() < _PERIODIC else ():
        high = timing["interval"][1]
        timing["interval"] = [math.floor(high / dt + 1e-6) * dt if dt else high] * 2
    _EDITS[edit](file, rng)
    falsehood = (_false_figure if figure in FIGURES else _false_decay)(file, figure, rng)
    return (file, falsehood) if falsehood else None
