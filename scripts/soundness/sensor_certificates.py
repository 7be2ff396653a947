"""Bounds to offer, in certificate.std or certificate.decay, for a false claim."""

from __future__ import annotations

import copy
import functools

import numpy as np

import obsdesign

from .certificates import LARGEST_EXPONENT
from .files import numbers, scale
from .schedules import Data, Rng
from .sensor_claims import timings
from .sensors import sensor_keys

_DESIGN_SECONDS = 5.0
_MATRICES = ("P", "Y", "floor")


def _timers(bounds: list[Data]) -> list[Data]:
    return [timer for bound in bounds for timer in bound.get("timers", {}).values()]


def _scale_all(bounds: list[Data], keys: tuple[str, ...], factor: float) -> None:
    for place in [place for place in numbers(bounds) if set(place) & set(keys)]:
        scale(bounds, place, factor)


def _knots(bounds: list[Data], rng: Rng) -> None:
    """Stretched, moved, cut short, doubled or reversed. With one sensor, a holdoff takes their place."""
    for timer in _timers(bounds):
        knots = np.array(timer["knots"])
        edits = (
            knots * 10 ** rng.uniform(0, 1),
            np.append(knots[:-1], knots[-1] * 1e6),
            knots[-1] * (knots / knots[-1]) ** rng.uniform(0.3, 3),
            knots[[0, -1]],
            knots / 2,
            np.append(knots[:-2], [knots[-1]] * 2),
            knots[::-1],
        )
        timer["knots"] = edits[rng.integers(len(edits))].tolist()
    for bound in (bound for bound in bounds if "P" in bound):
        bound["holdoff"] = float(rng.choice([0, 10 ** rng.uniform(-6, 2)]))


def _floors(bounds: list[Data], rng: Rng) -> None:
    """A timer's best coefficient, or more. With one sensor, P is raised for one state."""
    for timer in _timers(bounds):
        timer["floor"] = (np.array(max(timer["Y"], key=np.trace)) * rng.choice([1, 10])).tolist()
    for P in (bound["P"] for bound in bounds if "P" in bound):
        P[k := rng.integers(len(P))][k] *= 1 + 10 ** rng.uniform(-2, 2)


def _slacks(bounds: list[Data], rng: Rng) -> None:
    _scale_all(bounds, ("flow", "jumps", "extra_noise"), rng.choice([0, -1, -1e6, 1e6, rng.uniform(0.5, 2)]))


def _misplaced(bounds: list[Data], rng: Rng) -> None:
    """A timer is left out, or is another sensor's; or the bound is for other states."""
    bound, choice = bounds[rng.integers(len(bounds))], rng.integers(3)
    if "timers" in bound and choice == 0:
        bound["timers"].popitem()
    elif "timers" in bound and choice == 1:
        bound["timers"] = dict(zip(bound["timers"], reversed(bound["timers"].values()), strict=True))
    else:
        bound["states"] = bounds[0]["states"][::-1]


_EDITS = {"edited knots": _knots, "edited floors": _floors, "edited slacks": _slacks, "misplaced": _misplaced}
SHAPES = ("old", "of an easier spec", *_EDITS)


class Certificates:
    """For one false claim."""

    def __init__(self, file: Data) -> None:
        self.file, self.key = file, "std" if "std" in file["guarantee"] else "decay"

    @functools.cached_property
    def easier(self) -> Data:
        """The product's certificate for these gains with no delay and no loss, if it finds one; knots are stretched."""
        spec = copy.deepcopy(self.file["spec"]) | {"gains": self.file["gains"]}
        for timing in timings(spec):
            low, high = timing["interval"]
            timing |= {"interval": [low, max(low, 0.9 * high)], "max_dropouts": 0, "max_delay": 0.0}
        result = obsdesign.verify(spec, time_limit=_DESIGN_SECONDS)
        if result.verdict != "proven" or self.key not in (found := result.gain_file().as_dict()["certificate"]):
            return self.file["certificate"]
        found.pop("bounds_covariance", None)
        for bound in (*found.get("std", ()), *found.get("decay", ())):
            bound |= {"decay_rate": self.file["guarantee"]["decay_rate"]} if "decay_rate" in bound else {}
            for name, timer in bound.get("timers", {}).items():
                keys, holdoff = sensor_keys(self.file["spec"])[name], self.file["gains"].get("holdoff", {}).get(name, 0)
                oldest = (keys["max_dropouts"] + 1) * keys["interval"][1] + keys["max_delay"] + holdoff
                timer["knots"][-1] = max(timer["knots"][-1], oldest * (1 + 1e-12))
        return {key: value for key, value in found.items() if key != "std" or self.key == "std"}

    def offer(self, shape: str, scaled: bool, rng: Rng) -> Data:
        """The file with such bounds. If `scaled`, they promise a little or far more, and the slacks may follow."""
        file = copy.deepcopy(self.file | ({"certificate": self.easier} if shape == "of an easier spec" else {}))
        bounds = file["certificate"][self.key]
        if shape in _EDITS:
            _EDITS[shape](bounds, rng)
        if scaled:
            exponent = 10 ** rng.uniform(-2, 0.3) if rng.random() < 0.8 else rng.uniform(-0.8, 0.8) * LARGEST_EXPONENT
            _scale_all(bounds, _MATRICES + ("flow", "jumps") * int(rng.integers(2)), 10**exponent)
        return file
