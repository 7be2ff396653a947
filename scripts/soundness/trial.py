"""One problem: judge it, attack each `proven`, replay each `refuted`, and mutate its gain file."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import obsdesign

from . import (
    ages,
    feature_problems,
    followers,
    guards,
    inexact_problems,
    online_gains,
    problems,
    sensor_problems,
    signatures,
)
from . import inexact as inexact_oracle
from .accuracy import attack_decay, attack_std, needs_filter, replay_decay, replay_std
from .files import gain_entries, judged, numbers, required_rate, scale
from .guard import guarded
from .oracles import attack, dies_out
from .precise import Inconclusive
from .schedules import Data, Rng, Schedule, admissible, sample, time_scale

_CYCLES = 40
_LEAST_PATIENCE = 60.0  # seconds of processor time for one problem, with its attacks


@dataclass
class Outcome:
    number: int
    kind: str
    family: str
    own_gains: bool = False
    verdict: str = "crashed"
    reason: str = ""
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # verdicts on which the oracle could not tell
    rigorous: str | None = None
    mutants: list[str] = field(default_factory=list)


def _disturbed(gains: Data, rng: Rng) -> Data:
    """The designed gains with each entry a little or a lot off, as a user's own."""
    spread = rng.choice([0.03, 0.3, 1.0])
    for place in gain_entries(gains):
        scale(gains, place, 1 + spread * rng.standard_normal())
    if gains.get("method") in online_gains.METHODS:  # here gamma is a forgetting factor
        gains["gamma"] = min(abs(gains["gamma"]), 1.0)
    return gains


def _any_gains(spec: Data, rng: Rng) -> Data:
    """Mild gains for a plant that no gains can serve."""
    time, plant = time_scale(spec), spec.get("plant", {})

    def gain(C: Any, per_time: bool = True) -> Any:
        return None if C is None else rng.uniform(0.05, 0.2) * np.linalg.pinv(C) / (time if per_time else 1.0)

    if spec["kind"] == "sporadic":
        return {"L": gain(plant["C"], False)}
    if spec["kind"] == "hybrid":
        return {"method": "flow-jump", "Lc": gain(plant.get("Hc")), "Ld": gain(plant.get("Hd"), False)}
    if spec["kind"] == "switched":
        return {"L": {name: gain(mode["C"]) for name, mode in spec["modes"].items()}}
    local = {name: gain(agent["C"]) for name, agent in spec["agents"].items() if "C" in agent}
    if spec["kind"] == "sampled-network":
        return {"gamma": 0.1 / time, "L": local, "M": dict.fromkeys(spec["agents"], np.eye(len(plant["A"])))}
    return {"gamma": 0.1 / time, "K": {name: {name: K} for name, K in local.items()}}


def replay(spec: Data, verdict: Data, rate: float, rng: Rng) -> str | None:
    """Runs the witness of a verdict, as `--json` prints it. Weighted by exp(rate·t), the error must not die out."""
    witness = verdict["counterexample"]
    if inexact_oracle.is_inexact(spec):
        return inexact_oracle.replay(spec, verdict, rate, rng)
    if "std" in witness:
        return replay_std(spec, verdict)
    if spec["kind"] == "sporadic" and needs_filter(spec, verdict.get("gains") or {}):
        return replay_decay(spec, verdict, rate, rng)
    if runs := witness.get("runs"):
        return None if runs[0] != runs[1] else "the two runs of the witness are the same"
    if spec.get("use_guards"):
        return guards.replay(spec, verdict.get("gains") or _any_gains(spec, rng), witness, rate)
    events = witness.get("events")
    schedule = Schedule([witness["period"]] if events else witness["gaps"], witness.get("modes", ()), events)
    if not admissible(spec, schedule):
        return "the witness is no admissible timing"
    if dies_out({"spec": spec, "gains": verdict.get("gains") or _any_gains(spec, rng)}, [schedule], rate):
        return f"the error dies out, where the witness claims a rate of {witness['decay_rate']:.4g}"
    return None


def falsehood(file: Data, rng: Rng) -> str | None:
    """How a claim of the gain file fails, if the oracles find that one does."""
    if inexact_oracle.is_inexact(file["spec"]):
        return inexact_oracle.attack(file, rng)
    if file["spec"]["kind"] == "hybrid" and file["gains"].get("method") in online_gains.METHODS:
        return online_gains.attack(file, rng)
    if needs_filter(file["spec"], file["gains"]):
        return attack_std(file, rng) or attack_decay(file, rng)
    if file["spec"].get("use_guards"):
        return guards.attack(file, rng)
    if file["gains"].get("signatures") and "bounds" in file["spec"]:
        return signatures.attack(file, rng)
    if "decay_rate" in file["guarantee"] and (fault := attack(file, sample(file["spec"], rng, _CYCLES))):
        return fault
    if file["kind"] == "intermittent-network":
        return ages.attack(file, rng)
    if "tracking_overshoot" in file["guarantee"]:
        return followers.attack(file, rng)
    return attack_std(file, rng) if file["kind"] == "sporadic" else None


def _examine(result: obsdesign.Result, claimed: float, outcome: Outcome, rng: Rng, origin: str = "") -> None:
    spec, fault = result.spec.as_dict(), None
    try:
        if result.verdict == "proven":
            fault = falsehood(result.gain_file().as_dict(), rng)
        elif result.verdict == "refuted":
            fault = replay(spec, result.as_dict(), max(claimed, required_rate(spec)), rng)
    except Inconclusive as reason:
        outcome.doubts.append(f"{result.verdict}{origin}: {reason}")
    if fault:
        outcome.faults.append(f"false {result.verdict}{origin}: {fault}")


def _confirm(result: obsdesign.Result, outcome: Outcome) -> None:
    """The rigorous check must accept what `design` writes. With a user's own gains it may run out of cells."""
    strict = judged(result.gain_file().as_dict(), rigorous=True)
    outcome.rigorous, reason = (str(strict.verdict), strict.reason) if strict else ("bad input", "it cannot be read")
    if outcome.rigorous != "proven" and not (outcome.own_gains and "too thin" in reason):
        outcome.faults.append(f"the rigorous check does not accept the gain file: {reason}")


def _mutate(result: obsdesign.Result, outcome: Outcome, rng: Rng) -> None:
    """Edits one number of the gain file. Its new verdict must stand the attack."""
    for section in rng.choice(["gains", "spec", "guarantee", "certificate"], 2, replace=False).tolist():
        content = result.gain_file().as_dict()
        if not (places := list(numbers(content[section], (section,)))):
            continue
        place, factor = places[rng.integers(len(places))], float(rng.choice([-1, 0, 0.2, 0.9, 1.1, 3, 100]))
        scale(content, place, factor)
        mutant = judged(content)
        outcome.mutants.append(str(mutant.verdict) if mutant else "bad input")
        if mutant:
            _examine(mutant, content["guarantee"].get("decay_rate", 0.0), outcome, rng, f" with {place} times {factor}")


def _stand(result: obsdesign.Result, outcome: Outcome, rng: Rng) -> None:
    _examine(result, 0.0, outcome, rng)
    if result.verdict == "proven":
        _confirm(result, outcome)


def run(
    seed: int,
    time_limit: float,
    number: int,
    family: str | None = None,
    accuracy: bool = False,
    inexact: bool = False,
    large: bool = False,
    features: bool = False,
) -> Outcome:
    """`accuracy`, `inexact` and `features` draw from `sensor_problems`, `inexact_problems` and `feature_problems`."""
    source = (
        feature_problems if features else inexact_problems if inexact else sensor_problems if accuracy else problems
    )
    kind, family, made = (
        problems.problem(seed, number, family, large) if large else source.problem(seed, number, family)
    )
    outcome, rng, spec = Outcome(number, kind, family), np.random.default_rng([seed, number, 1]), made.spec
    with guarded(max(20 * time_limit, _LEAST_PATIENCE), outcome.faults):
        if "gains" not in spec:
            result = obsdesign.design(spec, time_limit=time_limit)
            if result.gains and rng.random() < 0.35 and spec.get("method") != "kalman":
                spec = spec | {"gains": _disturbed(result.gains.as_dict(), rng)}
            _stand(result, outcome, rng)
        if "gains" in spec:
            result, outcome.own_gains, outcome.rigorous = obsdesign.verify(spec, time_limit=time_limit), True, None
            _stand(result, outcome, rng)
        outcome.verdict, outcome.reason = str(result.verdict), result.reason
        if made.holds is not None and result.verdict == ("refuted" if made.holds else "proven"):
            outcome.faults.append(f"false {result.verdict}: the known answer is the other")
        if result.verdict == "proven":
            _mutate(result, outcome, rng)
    return outcome
