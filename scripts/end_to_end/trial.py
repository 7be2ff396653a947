"""One problem: get a verdict, and attack the observer of each `proven` as it runs."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from soundness import feature_problems, problems
from soundness.guard import guarded
from soundness.schedules import Data, Rng
from soundness.trial import Outcome

import obsdesign

from . import sporadic_problems
from .other_kinds import attack_on
from .sporadic_attack import SporadicAttack

_OTHER_KINDS = ("sampled-network", "intermittent-network", "hybrid", "switched")
_SPORADIC = ("sporadic", "own table", "ties")
FAMILIES = (*_SPORADIC, *_OTHER_KINDS, *feature_problems.GENERATORS)
_TURNS = [*["sporadic", "sporadic", "sporadic", "own table"] * 5, *FAMILIES[2:]]  # a prime number of them
_PATIENCE = 120.0  # seconds of processor time for one problem


def _sporadic(family: str, rng: Rng, time_limit: float) -> tuple[sporadic_problems.Model, obsdesign.Result]:
    if family == "ties":
        model, gains = sporadic_problems.with_ties(rng)
        return model, obsdesign.verify(model.spec() | {"gains": gains}, time_limit=time_limit)
    model = sporadic_problems.model(rng)
    if family == "own table":
        with_holdoff = rng.random() < 0.35
        while not sporadic_problems.can_be_fenced(model) or sporadic_problems.can_have_holdoff(model) != with_holdoff:
            model = sporadic_problems.model(rng)
    if model.initial is not None and not _knows_initial_noise():
        model.initial = None
    result = obsdesign.design(model.spec(), time_limit=time_limit)
    if family == "own table" and result.verdict == "proven" and "L" in (designed := result.gains.as_dict()):
        gains = sporadic_problems.fenced(model, designed["L"], rng)
        result = obsdesign.verify(model.spec() | {"gains": gains}, time_limit=time_limit)
    return model, result


def _knows_initial_noise() -> bool:
    """The campaign can also be run against a release that lacks the key."""
    try:
        noise = {"process": 1, "measurement": 1, "initial": 1}
        obsdesign.Sporadic(plant={"A": 0, "C": 1}, timing={"interval": 1}, noise=noise)
    except obsdesign.InputError:
        return False
    return True


def _other_spec(family: str, rng: Rng) -> Data:
    if family in feature_problems.GENERATORS:
        return feature_problems.GENERATORS[family](rng)
    spec = {"kind": family, **problems.KINDS[family](problems.Plant(rng, "random")).spec}
    if family == "switched":
        spec |= {"mode_measured": True} if rng.random() < 0.5 else {}
        spec |= {"bounds": {"measurement": 0.01}} if rng.random() < 0.3 else {}
    return spec


def run(seed: int, time_limit: float, number: int, family: str | None = None) -> Outcome:
    family = family or _TURNS[number % len(_TURNS)]
    rng = np.random.default_rng([seed, number, 2])
    outcome = Outcome(number, "sporadic", family)
    with guarded(_PATIENCE, outcome.faults), tempfile.TemporaryDirectory() as folder:
        if family in _SPORADIC:
            model, result = _sporadic(family, rng, time_limit)
        else:
            model, result = None, obsdesign.design(_other_spec(family, rng), time_limit=time_limit)
        outcome.kind, outcome.verdict, outcome.reason = result.spec.kind, str(result.verdict), result.reason
        if result.verdict == "proven":
            attack = SporadicAttack(model, result, Path(folder), rng) if model else attack_on(result, Path(folder), rng)
            outcome.faults += dict.fromkeys(attack.faults())
    return outcome
