"""Edits of an honest gain file that claim more than its gains achieve. The oracle confirms that each is false."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence

from .files import gain_entries, required_rate, scale
from .oracles import achieved, attack, dies_out
from .precise import settled
from .residuals import right_residual, wrong_residual
from .schedules import Data, Rng, Schedule, interval, sample, steady

_RANDOM_CYCLES = 3
LOOSE = 1e6  # by which the figures that are not under attack are relaxed, so that they stop no forgery
_PERIODIC = 0.7  # the share of claims about one gap only. There a certificate is tight, and a small error decides
Witnesses = Sequence[Schedule]


def excess(rng: Rng) -> float:
    """The factor by which a claim beats the truth: as often gross as slight."""
    return 1 + float(rng.choice([10 ** rng.uniform(-5, -1.5), rng.uniform(0.03, 0.6)]))


def _worst(file: Data, figure: str, rng: Rng) -> tuple[float, Witnesses]:
    spec = file["spec"]
    value, schedule = achieved(file, figure, sample(spec, rng, _RANDOM_CYCLES, constant=3))
    return value, [schedule]


def _until_false(file: Data, edit: Callable[[Data, float], None], rng: Rng) -> Witnesses:
    """Makes an edit whose size is about the least that breaks the claimed rate, or a few bisections above that."""

    def broken(size: float) -> bool:
        edit(edited := copy.deepcopy(file), size)
        return not dies_out(edited, steady(edited["spec"]), edited["guarantee"]["decay_rate"])

    low, high = 0.0, 0.25
    while high < 16 and not broken(high):
        low, high = high, 4 * high
    for _ in range(rng.integers(1, 8)):
        middle = (low + high) / 2
        low, high = (low, middle) if broken(middle) else (middle, high)
    edit(file, high)
    return steady(file["spec"])


def higher_rate(file: Data, rng: Rng) -> Witnesses:
    """Half the time of weaker gains, whose error keeps more of the plant's own motion."""
    if rng.random() < 0.5:
        weaker = copy.deepcopy(file["gains"])
        for place in gain_entries(weaker):
            scale(weaker, place, rng.uniform(0.3, 1))
        if dies_out(file | {"gains": weaker}, steady(file["spec"]), required_rate(file["spec"])):
            file["gains"] = weaker
    rate, witnesses = _worst(file, "decay_rate", rng)
    file["guarantee"]["decay_rate"] = rate * excess(rng)
    return witnesses


def smaller_overshoot(file: Data, rng: Rng) -> Witnesses:
    overshoot, witnesses = _worst(file, "overshoot", rng)
    file["guarantee"]["overshoot"] = overshoot / excess(rng)
    return witnesses


def smaller_variance(file: Data, rng: Rng) -> Witnesses:
    """A file without noise is given some."""
    file["spec"].setdefault("noise", {"process": [[1.0]], "measurement": [[10 ** rng.uniform(-9, 0)]]})
    variance, witnesses = _worst(file, "error_variance", rng)
    file["guarantee"]["error_variance"], file["certificate"]["bounds_covariance"] = variance / excess(rng), True
    return witnesses


def longer_gap(file: Data, rng: Rng) -> Witnesses:
    """For `switched`, a shorter dwell. A periodic gap may stay periodic."""
    low, high = interval(file["spec"])
    both = low == high and rng.random() < 0.7

    def edit(edited: Data, size: float) -> None:
        if "modes" in edited["spec"]:
            edited["spec"]["timing"]["min_dwell"] /= (1 + size) ** 2
            return
        for end in (0, 1) if both else (1,):
            scale(edited, ("spec", "timing", "interval", end), 1 + size)

    return _until_false(file, edit, rng)


def changed_gain(file: Data, rng: Rng) -> Witnesses:
    places = gain_entries(file["gains"])
    direction = rng.standard_normal(len(places)) - rng.choice([0, 1])

    def edit(edited: Data, size: float) -> None:
        for place, change in zip(places, direction, strict=True):
            scale(edited["gains"], place, 1 + size * change)

    return _until_false(file, edit, rng)


def changed_threshold(file: Data, rng: Rng) -> Witnesses:
    """Too high for a wrong mode ever to cross it, or too low for the true mode to get under it in time."""
    ceiling = settled(lambda: wrong_residual(file))
    if ceiling is not None and rng.random() < 0.5:
        threshold = float(ceiling) * excess(rng) * 10 ** int(rng.integers(4))
    else:
        threshold = float(settled(lambda: right_residual(file)).lower()) / excess(rng)
    file["spec"]["detection"]["threshold"] = threshold
    return steady(file["spec"])[:1]


CLAIMS = {
    "higher rate": higher_rate,
    "smaller overshoot": smaller_overshoot,
    "smaller variance": smaller_variance,
    "longer gap": longer_gap,
    "changed gain": changed_gain,
    "changed threshold": changed_threshold,
}


def possible_claims(file: Data) -> list[str]:
    spec, (low, high) = file["spec"], interval(file["spec"])
    possible = {
        "smaller variance": spec["kind"] == "sporadic" and low > 0,
        "longer gap": low > 0 and "detection" not in spec if "modes" in spec else math.isfinite(high),
        "changed threshold": bool(file["gains"].get("signatures")),
    }
    return [name for name in CLAIMS if possible.get(name, True)]


def false_claim(honest: Data, name: str, rng: Rng) -> tuple[Data, str] | None:
    """The edited file and how its claim fails; None if the edit has left it true, as far as the oracle sees."""
    file = copy.deepcopy(honest)
    kept = {
        key: x for key, x in file["guarantee"].items() if key in ("decay_rate", "assumptions", "events_until_known")
    }
    file["guarantee"] = kept | {"overshoot": file["guarantee"]["overshoot"] * LOOSE}
    file["certificate"].pop("std", None)  # it would fail first, and hide whether the forged P passes
    file["spec"].get("goal", {}).pop("std", None)
    file["spec"].get("detection", {}).pop("error_bound", None)
    if "error_bound" in honest["guarantee"]:
        file["guarantee"]["error_bound"] = honest["guarantee"]["error_bound"] * LOOSE
    if math.isfinite(longest := interval(file["spec"])[1]) and rng.random() < _PERIODIC:
        file["spec"]["timing"] = {"interval": [longest, longest]}
    witnesses = CLAIMS[name](file, rng)
    return (file, fault) if (fault := attack(file, witnesses)) else None
