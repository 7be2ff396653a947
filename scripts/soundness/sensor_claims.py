"""False claims about standard deviations and the decay under sensors, each just past what the oracle finds."""

from __future__ import annotations

import copy
import math

import numpy as np

from .accuracy import RUNS, slowest_rate, state_names, worst_overshoot, worst_std
from .claims import LOOSE, excess
from .files import gain_entries, numbers, scale
from .schedules import Data, Rng
from .sensors import sensor_keys

_PERIODIC = 0.4  # the share of claims about the longest gaps only, where a certificate is tight
_RUNS = RUNS // 3


def timings(spec: Data) -> list[Data]:
    return list(spec["sensors"].values()) if "sensors" in spec else [spec["timing"]]


def any_timing(file: Data, rng: Rng) -> Data:
    return (own := timings(file["spec"]))[rng.integers(len(own))]


def _size(rng: Rng) -> float:
    return float(10 ** rng.uniform(-1.5, 0.3))


def _longer_gap(file: Data, rng: Rng) -> None:
    if rng.random() < 0.3:
        any_timing(file, rng)["max_dropouts"] += 1
    else:
        any_timing(file, rng)["interval"][1] *= 1 + _size(rng)


def _shorter_gap(file: Data, rng: Rng) -> None:
    """More samples bring a fixed gain more noise."""
    any_timing(file, rng)["interval"][0] *= float(rng.choice([0, 0.1, 0.5]))
    file["gains"].pop("holdoff", None)


def _longer_delay(file: Data, rng: Rng) -> None:
    timing = any_timing(file, rng)
    timing["max_delay"] += timing["interval"][1] * _size(rng)


def _more_noise(file: Data, rng: Rng) -> None:
    spec = file["spec"]
    matrices = [spec["noise"]["process"], *(keys["noise"] for keys in sensor_keys(spec).values())]
    M, factor = matrices[rng.integers(len(matrices))], 1 + _size(rng)
    for place in numbers(M):
        scale(M, place, factor)


def _changed_gain(file: Data, rng: Rng) -> None:
    size = _size(rng) / 2
    for place in gain_entries(file["gains"]):
        scale(file["gains"], place, 1 + size * rng.standard_normal())


def _longer_holdoff(file: Data, rng: Rng) -> None:
    name, keys = (own := list(sensor_keys(file["spec"]).items()))[rng.integers(len(own))]
    holdoffs = file["gains"].setdefault("holdoff", {})
    holdoffs[name] = max(holdoffs.get(name, 0.0), keys["interval"][0]) + keys["interval"][1] * _size(rng)
    if "P" in (certificate := file["certificate"]):
        whole = list(range(len(certificate["P"])))
        certificate["decay"] = [{"states": whole, "decay_rate": 0.0, "P": certificate.pop("P")}]


def _wild_first_gain(file: Data, rng: Rng) -> None:
    """For gaps below the shortest, which only a first sample can end."""
    (keys,), L = sensor_keys(file["spec"]).values(), file["gains"].pop("L")
    L, (low, high) = next(iter(L.values())) if isinstance(L, dict) else L, keys["interval"]
    wild = (np.array(L) * 10 ** rng.uniform(0.5, 2)).tolist()
    file["gains"]["by_gap"] = [{"up_to": low / 2, "L": wild}, {"up_to": high, "L": L}]


_EDITS = {
    "smaller std": lambda file, rng: None,
    "std, longer gap": _longer_gap,
    "std, longer delay": _longer_delay,
    "std, more noise": _more_noise,
    "std, shorter gap": _shorter_gap,
    "std, changed gain": _changed_gain,
    "std, longer holdoff": _longer_holdoff,
    "std, wild first gain": _wild_first_gain,
}
CLAIMS = (*_EDITS, "higher rate", "smaller overshoot")


def possible_claims(file: Data) -> list[str]:
    """A rate that certificate.P proves is left to the forger of that certificate."""
    own, fixed = timings(file["spec"]), "P0" not in file["gains"]
    possible = dict.fromkeys(("std, shorter gap", "std, changed gain", "std, longer holdoff"), fixed)
    possible["std, wild first gain"] = "L" in file["gains"] and len(own) == 1 and own[0]["interval"][0] > 0
    possible |= dict.fromkeys(("higher rate", "smaller overshoot"), "decay" in file["certificate"])
    return [name for name in CLAIMS if possible.get(name, True)]


def claim_rate(file: Data, rate: float, overshoot: float) -> None:
    file["guarantee"] |= {"decay_rate": rate, "overshoot": overshoot}
    for bound in file["certificate"].get("decay", ()):
        bound["decay_rate"] = rate


def _false_std(file: Data, name: str, rng: Rng) -> str | None:
    """Of one state only, and with next to no decay, so that no other claim stops the forgery."""
    _EDITS[name](file, rng)
    state = rng.integers(len(names := state_names(file["spec"])))
    found, run = worst_std(file["spec"], file["gains"], np.eye(len(names))[state], rng, _RUNS)
    if "overshoot" in file["guarantee"]:
        claim_rate(file, 0.0, file["guarantee"]["overshoot"] * LOOSE)
    file["guarantee"]["std"] = {names[state]: float(found[state]) / excess(rng)}
    return f"the standard deviation reaches {found[state]:.9g} on {run}" if 0 < found[state] < 1e50 else None


def _false_decay(file: Data, name: str, rng: Rng) -> str | None:
    spec, gains, claim = file["spec"], file["gains"], file["guarantee"]
    del claim["std"], file["certificate"]["std"]
    if name == "smaller overshoot":
        peak, run = worst_overshoot(spec, gains, claim["decay_rate"], rng)
        claim["overshoot"] = peak / excess(rng)
        return f"the error leaves the envelope on {run}"
    rate, cycle = slowest_rate(spec, gains, rng)
    claim_rate(file, rate * excess(rng), claim["overshoot"] * LOOSE)
    return f"a cycle exceeds the rate: {cycle}" if 0 < rate < math.inf else None


def false_claim(honest: Data, name: str, rng: Rng) -> tuple[Data, str] | None:
    """The edited file and how its claim fails; None if the oracle has found no figure to go past."""
    file = copy.deepcopy(honest)
    file["spec"].pop("goal", None)
    file["guarantee"].pop("error_variance", None)
    file["certificate"].pop("bounds_covariance", None)
    for timing in timings(file["spec"]) if rng.random() < _PERIODIC else ():
        timing["interval"][0] = timing["interval"][1]
    falsehood = (_false_std if name in _EDITS else _false_decay)(file, name, rng)
    return (file, falsehood) if falsehood else None
