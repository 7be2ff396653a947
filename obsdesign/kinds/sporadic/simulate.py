"""Plant, channel, clocks and observer together."""

from __future__ import annotations

import heapq
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernel.time_bases import nearest_step, whole_steps
from ...model.spec import signal
from ...numerics.exponential import Flow, accumulated_noise
from ...numerics.linear import EPS, Matrix, Vector, square_root, with_held_input
from ...numerics.steps import flow_of
from ...simulation.arc import Arc, Recorder, Stop
from ...simulation.clocks import Clock, ClockModel
from ...simulation.online import Replay
from ...simulation.schedules import Trial
from .clocks import clock_of
from .disturbances import Disturbances
from .gains import Gains
from .lyapunov import lyapunov_signals
from .methods import method_of
from .schedules import sample_times
from .sections import SporadicScenario
from .showing import shows_peaks
from .spec import Sporadic

_LABELS = {
    "compensating": "delay-compensating",
    "undelayed": "no delay, true clock",
    "naive": "(A1) ignores the delay",
    "discarding": "(A2) drops late samples",
}
_TICK, _SAMPLE, _ARRIVAL = 2, 0, 1
_SAME_INSTANT = 1 + 1e-12  # an arrival and the next sample may differ by rounding alone
_RESOLVED = 1e4 * EPS  # of an output: noise below this is lost in the rounding of a few steps


def simulate(spec: Sporadic, gains: Gains, trial: Trial) -> list[Arc]:
    scenario = (None if trial.nominal else spec.simulation) or SporadicScenario()
    return [_Run(spec, gains, trial, scenario, variant).arc() for variant in scenario.observers or ("compensating",)]


class _Run:
    def __init__(self, spec: Sporadic, gains: Gains, trial: Trial, scenario: SporadicScenario, variant: str) -> None:
        self.proven_clock = clock_of(spec) if scenario.clock is None and not trial.nominal else None
        if self.proven_clock:
            scenario = scenario.model_copy(update={"clock": self.proven_clock})
        if variant == "undelayed":
            scenario = scenario.model_copy(update={"delay": 0.0, "clock": None})
        self.spec, self.gains, self.trial, self.scenario, self.variant = spec, gains, trial, scenario, variant
        self.rng, self.observer = np.random.default_rng(trial.seed), method_of(spec).observer(gains).without_wraps()
        self.clock = Clock(scenario.clock or ClockModel(), trial.duration)
        self.disturbed = shows_peaks(spec) and not trial.nominal
        self.true = true = Disturbances(spec, self.rng, active=self.disturbed)
        self.B, self.C, self.D, self.plant = true.B, true.C, spec.matrices[2], spec.sensed(gains)
        self.sensors, ends = self.plant.sensors, np.cumsum([len(sensor.C) for sensor in self.plant.sensors])
        self.outputs = np.split(np.arange(len(self.C)), ends[:-1])
        about_accuracy = bool(spec.sensors or spec.is_kalman or spec.goal.std)
        wanted = about_accuracy if scenario.noise is None else scenario.noise
        self.noisy = wanted and spec.noise is not None and not trial.nominal
        self.shows_accuracy = self.noisy and about_accuracy
        if self.noisy:
            self.discretised = self.plant.discretised()
            self.noise_factors = [square_root(sensor.R) for sensor in self.sensors]
            std = np.sqrt(np.concatenate([sensor.R.diagonal() for sensor in self.sensors]))
            self.outputs_in_std = np.abs(self.C[std > 0]) / std[std > 0, None]
        self.x, estimate = trial.start(scenario, len(spec.plant.A))
        within = spec.bounds.state if self.disturbed and spec.bounds else None
        if within is not None and trial.state is None and scenario.initial_state is None:
            self.x = self.x * within / 2
        if (self.shows_accuracy or self.disturbed) and trial.estimate is None and scenario.initial_estimate is None:
            estimate = self.x
        self.delays = [sensor.delay if scenario.delay is None else scenario.delay for sensor in self.sensors]
        history = max(self.delays) * 1.001 + (spec.time_scale if scenario.clock else 0.0)
        self.replay = Replay(self.observer, self.observer.start(estimate), 0.0, history)

    def _delay(self, sensor: int) -> float:
        fixed = self.scenario.delay is not None or self.trial.cycle is not None or self.trial.schedule != "random"
        delay = self.delays[sensor] if fixed else float(self.rng.uniform(0, self.delays[sensor]))
        return whole_steps(delay, self.plant.dt)

    def _input(self, time: float) -> Vector:
        if self.scenario.input is not None:
            return self._formulas(time, np.zeros(0))
        count = self.B.shape[1]
        moving = self.trial.nominal and self.x.any()
        return np.sin(time / self.spec.time_scale + np.arange(count)) if moving else np.zeros(count)

    def arc(self) -> Arc:
        plant, trial, recorder = self.spec.plant, self.trial, Recorder()
        self._formulas = signal(("simulation", "input"), self.scenario.input or (), ())
        (p, n), dt = self.C.shape, plant.dt
        motion = flow_of(with_held_input(self.true.A, np.hstack([self.B, self.true.G]), dt), dt)
        samples, end = sample_times(self.sensors, trial, self.rng)
        queue: list[tuple[float, int, int, int, Any]] = [
            (t, _SAMPLE, sensor, k, None) for sensor, own in enumerate(samples) for k, t in enumerate(own)
        ]
        queue += [
            (t, _TICK, 0, k, None) for k, t in enumerate(sorted({whole_steps(t, dt) for t in (0.0, *trial.ticks(end))}))
        ]
        heapq.heapify(queue)
        now, u = 0.0, np.zeros(self.B.shape[1])
        while queue and queue[0][0] <= end:
            time, what, sensor, number, message = heapq.heappop(queue)
            self.x = motion.apply(np.concatenate([self.x, u, self.true.process(time - now)]), time - now)[:n]
            if self.noisy and time > now:
                self.x = self.x + self._draw(square_root(self._process_noise(time - now)))
            if self.shows_accuracy and len(recorder) and self._outgrown():
                recorder.stop = Stop.OUTGROWN
                break
            now = time
            self.replay.let_pass(now)
            if not self._record(recorder, now):
                break
            if what == _TICK and len(u):
                u = self._input(now)
                self.replay.add(now, np.concatenate([np.full(p, np.nan), u]))
            elif what == _SAMPLE:
                row = self._sample(sensor, u)
                heapq.heappush(
                    queue, (nearest_step(now + self._delay(sensor), dt), _ARRIVAL, sensor, number, (now, row))
                )
            elif what == _ARRIVAL:
                self._receive(now, *message)
                recorder.jumps += 1
                self._record(recorder, now)
        arc = recorder.arc(
            plant.state_names,
            label=_LABELS[self.variant] if self.scenario.observers else "",
            marks={"clocks synchronised": [t for t in self.clock.synchronised_at if t <= end]},
            noisy=self.noisy,
            disturbed=self.disturbed,
        )
        if self.scenario.lyapunov and (P := getattr(trial.certificate, "P", None)) is not None:
            (only,) = self.sensors
            K = np.eye(n) - only.L @ only.C
            arc = replace(arc, signals=lyapunov_signals(arc, plant.A, K, P, samples[0], only.longest))
        return replace(arc, known_from=self._covered_from(arc.t, samples[0]))

    def _covered_from(self, times: Vector, samples: list[float]) -> int | None:
        """The row from which the envelope applies."""
        late = any(delay > sensor.delay for delay, sensor in zip(self.delays, self.sensors, strict=True))
        if late or self.noisy or self.disturbed or self.spec.is_kalman or self.variant in ("naive", "discarding"):
            return None
        if (clock := self.scenario.clock) is None:
            return 0
        if clock is not self.proven_clock or clock.drift or not self.clock.synchronised_at:
            return None
        start = next((time for time in samples if time > self.clock.synchronised_at[0]), np.inf)
        return int(np.searchsorted(times, start * _SAME_INSTANT)) - 1 if start < times[-1] else None

    def _sample(self, sensor: int, u: Vector) -> Vector:
        row, own = np.full(len(self.observer.channels), np.nan), self.outputs[sensor]
        row[own] = (self.C @ self.x + self.D @ u + self.true.measurement)[own] + (
            self._draw(self.noise_factors[sensor]) if self.noisy else 0
        )
        return row

    def _process_noise(self, duration: float) -> Matrix:
        if self.shows_accuracy or self.plant.dt:
            return self.discretised.at(duration)[1]
        return accumulated_noise(self.plant.A, self.plant.W, duration)  # a seed keeps the run that it gave in 0.1.0

    def _draw(self, factor: Matrix) -> Vector:
        return factor @ self.rng.standard_normal(len(factor))

    def _outgrown(self) -> bool:
        return bool(_RESOLVED * (self.outputs_in_std @ np.abs(self.x)).max(initial=0.0) > 1)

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
        elif (age := self.clock(now) - stamp) < 0 and self.proven_clock:
            self.replay.add(now, row)
        elif self.replay.reaches(now - age) and age >= 0:
            self.replay.add(now - age, row)
        else:
            self._update_without_history(age, row)

    def _update_without_history(self, age: float, row: Vector) -> None:
        """The paper's update (5), for a wrong clock that dates a sample before the history or in the future."""
        observer: Any = self.observer
        state, generator = self.replay.state, with_held_input(self.plant.A, self.B) * np.sign(age)
        back, forth = Flow(-generator)(abs(age)), Flow(generator)(abs(age))
        # The covariance is taken as it is now.
        updated = observer.update(observer.shifted(state._replace(z=back @ state.z), -age), row)
        self.replay.overwrite(observer.shifted(updated._replace(z=forth @ updated.z), age))
