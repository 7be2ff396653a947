"""Plant, channel, clocks and observer together."""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

from ...model.spec import signal
from ...numerics.exponential import Flow, accumulated_noise
from ...numerics.linear import Vector, square_root, with_held_input
from ...simulation.arc import Arc, Recorder
from ...simulation.clocks import Clock, ClockModel
from ...simulation.linear import State
from ...simulation.online import Replay
from ...simulation.schedules import Trial
from .observer import observer
from .spec import Gains, Sporadic, SporadicScenario

_LABELS = {
    "compensating": "delay-compensating",
    "undelayed": "no delay, true clock",
    "naive": "(A1) ignores the delay",
    "discarding": "(A2) drops late samples",
}
_TICK, _SAMPLE, _ARRIVAL = 2, 0, 1


def simulate(spec: Sporadic, gains: Gains, trial: Trial) -> list[Arc]:
    scenario = (None if trial.nominal else spec.simulation) or SporadicScenario()
    return [_Run(spec, gains, trial, scenario, variant).arc() for variant in scenario.observers or ("compensating",)]


class _Run:
    def __init__(self, spec: Sporadic, gains: Gains, trial: Trial, scenario: SporadicScenario, variant: str) -> None:
        if variant == "undelayed":
            scenario = scenario.model_copy(update={"delay": 0.0, "clock": None})
        self.spec, self.gains, self.trial, self.scenario, self.variant = spec, gains, trial, scenario, variant
        self.rng, self.observer = np.random.default_rng(trial.seed), observer(spec, gains)
        self.clock = Clock(scenario.clock or ClockModel(), trial.duration)
        self.B, self.C, self.D = spec.matrices
        self.noise = spec.noise.matrices(spec.plant) if spec.noise and scenario.noise else None
        self.x, estimate = trial.start(scenario, len(spec.plant.A))
        self.longest_delay = spec.max_delay if scenario.delay is None else scenario.delay
        history = self.longest_delay * 1.001 + (spec.time_scale if scenario.clock else 0.0)
        self.replay = Replay(self.observer, self.observer.start(estimate), 0.0, history)

    def _delay(self) -> float:
        fixed = self.scenario.delay is not None or self.trial.cycle is not None or self.trial.schedule != "random"
        return self.longest_delay if fixed else float(self.rng.uniform(0, self.longest_delay))

    def _input(self, time: float) -> Vector:
        if self.scenario.input is not None:
            return self._formulas(time, np.zeros(0))
        count = self.B.shape[1]
        moving = self.trial.nominal and self.x.any()
        return np.sin(time / self.spec.time_scale + np.arange(count)) if moving else np.zeros(count)

    def arc(self) -> Arc:
        plant, trial, recorder = self.spec.plant, self.trial, Recorder()
        self._formulas = signal(("simulation", "input"), self.scenario.input or (), ())
        motion, (p, n) = Flow(with_held_input(plant.A, self.B)), self.C.shape
        samples = trial.times(trial.gaps(self.observer.timers["sample"], self.rng))
        end = trial.end(samples)
        queue: list[tuple[float, int, int, Any]] = [(t, _SAMPLE, k, None) for k, t in enumerate(samples)]
        queue += [(t, _TICK, k, None) for k, t in enumerate([0.0, *trial.ticks(end)])]
        heapq.heapify(queue)
        now, u = 0.0, np.zeros(self.B.shape[1])
        while queue and queue[0][0] <= end:
            time, what, number, message = heapq.heappop(queue)
            self.x = motion.apply(np.concatenate([self.x, u]), time - now)[:n]
            if self.noise and time > now:
                self.x = self.x + self._draw(accumulated_noise(plant.A, self.noise[0], time - now))
            now = time
            self.replay.let_pass(now)
            if not self._record(recorder, now):
                break
            if what == _TICK and len(u):
                u = self._input(now)
                self.replay.add(now, np.concatenate([np.full(p, np.nan), u]))
            elif what == _SAMPLE:
                y = self.C @ self.x + self.D @ u + (self._draw(self.noise[1]) if self.noise else 0)
                heapq.heappush(queue, (now + self._delay(), _ARRIVAL, number, (now, np.append(y, u * np.nan))))
            elif what == _ARRIVAL:
                self._receive(now, *message)
                recorder.jumps += 1
                self._record(recorder, now)
        covered = self.variant in ("compensating", "undelayed") and self.scenario.clock is None and not self.noise
        return recorder.arc(
            plant.state_names,
            label=_LABELS[self.variant] if self.scenario.observers else "",
            marks={"clocks synchronised": [t for t in self.clock.synchronised_at if t <= end]},
            known_from=0 if covered and self.longest_delay <= self.spec.max_delay else None,
        )

    def _draw(self, covariance: Vector) -> Vector:
        return square_root(covariance) @ self.rng.standard_normal(len(covariance))

    def _record(self, recorder: Recorder, now: float) -> bool:
        signals = {"clock_error": self.clock(now) - now} if self.scenario.clock else None
        return recorder.add(now, self.x, self.observer.estimate(self.replay.state), signals)

    def _receive(self, now: float, stamp: float, row: Vector) -> None:
        if self.variant == "naive":
            self.replay.add(now, row)
        elif self.variant == "discarding":
            self.replay.add(now, row if stamp == now else None)
        elif self.scenario.clock is None:
            self.replay.add(stamp, row)
        elif self.replay.reaches(believed := now - (age := self.clock(now) - stamp)) and age >= 0:
            self.replay.add(believed, row)
        else:
            self._update_without_history(age, row)

    def _update_without_history(self, age: float, row: Vector) -> None:
        """The paper's update (5), for a wrong clock that dates a sample before the history or in the future."""
        flow, state = Flow(self.observer.generators[0] * np.sign(age)), self.replay.state
        back = Flow(-self.observer.generators[0] * np.sign(age))(abs(age))
        updated = self.observer.update(State(back @ state.z, state.since - age), row)
        self.replay.overwrite(State(flow(abs(age)) @ updated.z, age))
