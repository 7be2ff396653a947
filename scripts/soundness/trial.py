"""One problem: judge it, attack each `proven`, replay each `refuted`, and mutate its gain file."""

from __future__ import annotations

import itertools
import json
import math
import signal
import tempfile
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import obsdesign
from obsdesign.api.loading import quiet_numerics
from obsdesign.files.documents import parse_spec
from obsdesign.kinds import kind_named
from obsdesign.simulation.schedules import Trial

from .oracles import Rng, attack
from .problems import problem


@dataclass
class Outcome:
    number: int
    kind: str
    family: str
    own_gains: bool = False
    verdict: str = "crashed"
    reason: str = ""
    faults: list[str] = field(default_factory=list)
    rigorous: str | None = None
    mutants: list[str] = field(default_factory=list)


def _numbers(data: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _numbers(value, (*path, key))
    elif isinstance(data, float):
        yield path


def _scaled(data: Any, path: tuple[Any, ...], factor: float) -> None:
    for key in path[:-1]:
        data = data[key]
    data[path[-1]] *= factor


def _with_own_gains(spec: Any, gains: Any, rng: Rng) -> Any:
    """The designed gains with each entry a little or a lot off, as a user's own."""
    data, spread = gains.as_dict(), rng.choice([0.03, 0.3, 1.0])
    for path in _numbers(data):
        if path[0] in ("L", "K", "gamma", "Lc", "Ld", "K_no", "L_d_no", "by_gap") and path[-1] != "up_to":
            _scaled(data, path, 1 + spread * rng.standard_normal())
    return spec.replace(gains=data)


def _admissible(spec: Any, witness: Any) -> bool:
    def within(gaps: Any, low: float, high: float, lost: int = 0) -> bool:
        return all(
            any(k * low * (1 - 1e-9) <= gap <= k * high * (1 + 1e-9) for k in range(1, lost + 2)) for gap in gaps
        )

    timing = spec.timing
    if spec.kind == "switched":
        pairs, arcs = (
            itertools.pairwise([*witness.modes, witness.modes[0]]),
            {(arc.source, arc.to) for arc in spec.transitions},
        )
        return len(witness.modes) == 1 or (set(pairs) <= arcs and within(witness.gaps, timing.min_dwell, math.inf))
    skew = getattr(timing, "clock_skew", 0.0)
    low, high = timing.interval[0] / (1 + skew), timing.interval[1] / (1 - skew)
    runs = (
        [np.diff([*times, times[0] + witness.period]) for times in witness.events.values()]
        if witness.events
        else [witness.gaps]
    )
    return all(within(gaps, low, high, getattr(timing, "max_dropouts", 0)) for gaps in runs)


def _any_gains(spec: Any, rng: Rng) -> Any:
    """Mild gains for a plant that no gains can serve."""
    time = kind_named(spec.kind).time_scale(spec)

    def gain(C: Any, per_time: bool = True) -> Any:
        return None if C is None else rng.uniform(0.05, 0.2) * np.linalg.pinv(C) / (time if per_time else 1.0)

    local = {name: gain(agent.C) for name, agent in getattr(spec, "agents", {}).items() if agent.C is not None}
    choices: dict[str, Any] = {
        "sporadic": lambda: {"L": gain(spec.plant.C, False)},
        "sampled-network": lambda: {"gamma": 0.1 / time, "L": local},
        "intermittent-network": lambda: {"gamma": 0.1 / time, "K": {name: {name: K} for name, K in local.items()}},
        "hybrid": lambda: {"Lc": gain(spec.plant.Hc), "Ld": gain(spec.plant.Hd, False)},
        "switched": lambda: {"L": {name: gain(mode.C) for name, mode in spec.modes.items()}},
    }
    return spec.replace(gains=choices[spec.kind](), **({"method": None} if spec.kind == "hybrid" else {}))


def replay(result: Any, rate: float, rng: Rng) -> str | None:
    """Runs a witness in the simulator. Weighted by exp(rate·t), the error must not die out."""
    spec, witness, kind = result.spec, result.counterexample, kind_named(result.spec.kind)
    if witness.runs:
        return None if witness.runs[0] != witness.runs[1] else "the two runs of the witness are the same"
    if not _admissible(spec, witness):
        return "the witness is no admissible timing"
    spec = spec.replace(gains=result.gains) if result.gains else _any_gains(spec, rng)
    period, n = witness.period or sum(witness.gaps), len(kind.state_names(spec))
    rounds = int(np.clip(30 / max(abs(witness.decay_rate) * period, 1e-9), 4, 6 if witness.direction else 24))
    error = (
        np.array(witness.direction)
        if witness.direction
        else rng.standard_normal(n * (len(kind.agent_names(spec)) or 1))
    )
    arc = kind.simulate(
        spec, spec.gains, Trial(rounds * period, cycle=witness, state=np.zeros(n), estimate=error, points=4 * rounds)
    )[0]
    weighted, end = np.log(arc.error_norm + 1e-300) + rate * arc.t, arc.t[-1]
    middle, late = weighted[(arc.t >= end / 2) & (arc.t <= 0.75 * end)], weighted[arc.t >= 0.75 * end]
    expected = (rate - witness.decay_rate) * end / 4
    if len(middle) and late.max() - middle.max() < min(expected / 2, 1.0) - 1.5:
        return f"the simulated error dies out, where the witness claims a rate of {witness.decay_rate:.4g}"
    return None


def _examine(result: Any, rate: float, rng: Rng) -> str | None:
    if result.verdict == "proven":
        return attack(result.spec, result.gains, result.guarantee.decay_rate, result.guarantee.overshoot, rng)
    return replay(result, rate, rng) if result.verdict == "refuted" else None


def _mutate(result: Any, outcome: Outcome, rng: Rng) -> None:
    """Edits one number of the gain file. What is still `proven` must stand the attack."""
    for section in rng.choice(["gains", "spec", "guarantee", "certificate"], 2, replace=False):
        content = result.gain_file().as_dict()
        paths = list(_numbers(content[section], (section,)))
        if not paths:
            continue
        path, factor = paths[rng.integers(len(paths))], float(rng.choice([-1, 0, 0.2, 0.9, 1.1, 3, 100]))
        _scaled(content, path, factor)
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "mutant.json").write_text(json.dumps(content))
            try:
                mutant = obsdesign.verify(file)
            except obsdesign.InputError:
                outcome.mutants.append("bad input")
                continue
        outcome.mutants.append(str(mutant.verdict))
        if fault := _examine(mutant, max(content["guarantee"]["decay_rate"], mutant.spec.required_rate), rng):
            outcome.faults.append(f"false {mutant.verdict} with {path} times {factor}: {fault}")


class Hung(BaseException):
    """Not an Exception, so that the code under test cannot swallow it."""


def _hung(*_: object) -> None:
    raise Hung


@quiet_numerics()
def run(seed: int, time_limit: float, number: int) -> Outcome:
    kind, family, made = problem(seed, number)
    outcome, rng = Outcome(number, kind, family), np.random.default_rng([seed, number, 1])
    signal.signal(signal.SIGVTALRM, _hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, 20 * time_limit)
    try:
        spec: Any = parse_spec(made.spec)
        if spec.gains is None:
            result = obsdesign.design(spec, time_limit=time_limit)
            spec = _with_own_gains(spec, result.gains, rng) if result.gains and rng.random() < 0.35 else spec
        if spec.gains is not None:
            result, outcome.own_gains = obsdesign.verify(spec, time_limit=time_limit), True
        outcome.verdict, outcome.reason = str(result.verdict), result.reason
        if made.holds is not None and result.verdict == ("refuted" if made.holds else "proven"):
            outcome.faults.append(f"false {result.verdict}: the closed form says otherwise")
        if fault := _examine(result, spec.required_rate, rng):
            outcome.faults.append(f"false {result.verdict}: {fault}")
        if result.verdict == "proven":
            strict = obsdesign.verify(result, rigorous=True)
            outcome.rigorous = str(strict.verdict)
            if strict.verdict != "proven" and "too thin" not in strict.reason:
                outcome.faults.append(f"not confirmed in ball arithmetic: {strict.reason}")
            _mutate(result, outcome, rng)
    except (Exception, Hung):
        outcome.faults.append(f"crash or hang: {traceback.format_exc(limit=-8)}")
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return outcome
