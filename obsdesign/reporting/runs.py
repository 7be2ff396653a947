"""The simulations that a report shows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..kinds.base import Kind
from ..model.outcome import Counterexample
from ..simulation.arc import Arc
from ..simulation.schedules import Trial

_STARTS = 4  # first errors tried on the worst timing
_LONGEST = 300  # time scales


@dataclass(frozen=True)
class Runs:
    """Runs within what the spec allows: one on the worst timing found, if any, and some on random timings."""

    worst: Arc | None
    random: tuple[Arc, ...]

    @property
    def arcs(self) -> tuple[Arc, ...]:
        return self.random if self.worst is None else (self.worst, *self.random)

    @property
    def settled_by(self) -> float:
        """When the random runs have all lost three digits of their first error for good; else where they end."""
        return max(float(arc.t[arc.error_norm >= 1e-3 * arc.error_norm[0]].max(initial=0.0)) for arc in self.random)


def nominal_runs(
    kind: Kind[Any, Any, Any],
    spec: Any,
    gains: Any,
    cycle: Counterexample | None,
    duration: float,
    count: int,
    seed: int,
) -> Runs:
    """The plant rests at zero, so that the error is not lost in the rounding of x − x̂."""
    n, copies, rng = len(spec.state_names), len(spec.agent_names) or 1, np.random.default_rng(seed)
    trial = Trial(duration, seed=seed, nominal=True, state=np.zeros(n), points=_LONGEST)

    def run(**changes: Any) -> Arc:
        estimate = rng.standard_normal(n * copies)
        return kind.simulate(spec, gains, replace(trial, estimate=estimate / np.linalg.norm(estimate), **changes))[0]

    tries = [run(schedule="worst", cycle=cycle) for _ in range(_STARTS)] if cycle else []
    worst = max(tries, key=lambda arc: arc.error_norm[-1], default=None)
    return Runs(worst, tuple(run(seed=seed + k) for k in range(count)))


def time_to_show(rate: float, found: Counterexample | None, time_scale: float) -> float:
    """Long enough, within reason, to see the error decay at `rate`, or fall behind it along a counterexample."""
    pace = rate - found.decay_rate if found else rate
    pace = pace if pace * time_scale > 1e-9 else 0.2 / time_scale
    cycles = min(4 * (found.period or sum(found.gaps)), 20 / pace) if found else 0.0
    return float(np.clip(max(5 / pace, cycles), 12 * time_scale, _LONGEST * time_scale))
