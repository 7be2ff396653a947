"""Plant, signatures, location observer and continuous observer together.

The flows are exact: the observer's held output is replaced by the plant's live one. The input is held between ticks.
"""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...model.spec import signal
from ...numerics.exponential import Flow
from ...numerics.linear import Vector, block_diagonal
from ...simulation.arc import Arc, Recorder, Stop
from ...simulation.schedules import Trial
from .location import Machine
from .observer import GuardObserver, SignatureObserver, automaton_of, linear_observer
from .spec import Gains, Switched, SwitchedScenario

_SWITCH, _REPORT, _TICK = range(3)


class _Coverage:
    """From which row the guarantee applies: a switch is found, and the mode is not in doubt again."""

    def __init__(self, spec: Switched, delay: float, *, known: bool) -> None:
        self.spec, self.delay, self.kept = spec, delay, True
        self.start: int | None = 0 if known else None
        self.switches: list[float] = []

    def switch(self, now: float) -> None:
        if self.switches and self.start is not None:
            self.kept &= now - self.switches[-1] >= self.spec.timing.min_dwell * (1 - 1e-9)
        if self.start is not None:
            self.kept &= now - (self.switches or [0.0])[-1] <= self.spec.longest_dwell * (1 + 1e-9)
        self.switches.append(now)

    def belief(self, now: float, row: int, believed: tuple[str, ...], mode: str, *, news: bool) -> None:
        """`news` says that the location observer has just taken an event."""
        since = now - self.switches[-1] if self.switches else math.inf
        in_time = since <= self.delay * (1 + 1e-9) + 4 * math.ulp(now)
        self.kept &= min(since, now) <= self.spec.longest_dwell * (1 + 1e-9) or self.start is None
        if len(believed) > 1:
            self.start, self.kept = None, True
        elif self.start is None:
            self.start = row if news and in_time and believed == (mode,) else None
        elif believed != (mode,):
            self.kept &= in_time

    def within_bounds(self, x: Vector, u: Vector) -> bool:
        bounds, norm = self.spec.detection, np.linalg.norm
        return bounds is None or bool(norm(x) <= bounds.state_bound and norm(u) <= (bounds.input_bound or 0.0))


class _Run:
    """A nominal run takes the guarantee's word on detection: each event is reported, rightly, within the delay.

    A counterexample's cycle is replayed with the mode known. In both, the timing comes first, so a guard that is
    measured is moved to where the plant is; the error does not depend on where it lies.
    """

    def __init__(self, spec: Switched, gains: Gains, trial: Trial) -> None:
        self.spec, self.trial, self.rng = spec, trial, np.random.default_rng(trial.seed)
        self.scenario = (None if trial.nominal else spec.simulation) or SwitchedScenario()
        self.cycle = trial.cycle if trial.cycle and trial.cycle.modes else None
        self.linear, self.automaton = linear_observer(spec, gains), automaton_of(spec, gains)
        self.names = list(spec.modes)
        self.delay = 0.0 if self.cycle else spec.delay(gains) or 0.0
        self.detecting = bool(gains.signatures and self.delay) and not trial.nominal
        self.observer: Any = SignatureObserver(spec, gains) if self.detecting else self.linear
        self.shown = (
            [spec.label(arc) for arc in spec.transitions]
            if self.detecting
            else Machine(spec, gains.signatures or ()).events
        )
        self.exits: dict[str, list[int]] = {name: [] for name in spec.modes}
        for k, arc in enumerate(spec.transitions):
            self.exits[arc.source].append(k)
        self.planned = self.cycle is not None or self.scenario.switches is not None
        guarded = not (trial.nominal or self.planned)
        named = ((k, arc.guard) for k, arc in enumerate(spec.transitions) if arc.guard and guarded)
        self.guards = {k: signal(("transitions", k, "guard"), guard, spec.state_names) for k, guard in named}
        self.moved = GuardObserver(spec, gains) if gains.K and not guarded else None
        if gains.K and guarded:
            self.observer = GuardObserver(spec, gains)
        self.labels = self.observer.labels[spec.channels[-1]]
        usual = ["1" if spec.use_guards and guarded else "0"] * spec.sizes[2]  # a plant at rest reaches no guard
        self.input = signal(("simulation", "input"), self.scenario.input or usual, spec.state_names)
        self.noise_bounds = np.concatenate(spec.noise) if spec.bounds and not self.cycle else np.zeros(0)
        self.noise = np.zeros(len(self.noise_bounds))
        self.motion = functools.cache(self._motion)
        self.mode, (self.x, estimate) = self._first_mode(), trial.start(self.scenario, spec.sizes[0])
        if trial.nominal and spec.detection:
            self.x = self.x * spec.detection.state_bound / (10 * np.linalg.norm(self.x) or 1.0)
        self.now, self.u = 0.0, np.zeros(spec.sizes[2])
        self.state: Any = self.observer.start(estimate)
        self.queue, self.end, self.stride = self._plan()
        self.recorder = Recorder()
        known = self.cycle is not None or len(self.names) == 1 or bool(spec.mode_measured)
        self.coverage = _Coverage(spec, self.delay, known=known)
        if spec.mode_measured:
            self._observe(self.labels.index(self.mode))

    def _first_mode(self) -> str:
        if self.cycle and self.cycle.modes:
            return self.cycle.modes[0]
        drawn = self.names[int(self.rng.integers(len(self.names)))]
        return drawn if self.trial.nominal else self.scenario.initial_mode or self.names[0]

    def _motion(self, mode: str, believed: int) -> Flow:
        (n, p, m), G = self.spec.sizes, self.linear.generators[believed]
        joint, y = block_diagonal(self.spec.modes[mode].A, G), slice(n + len(G) - p - m, n + len(G) - m)
        joint[:n, y.stop :], joint[n:, :n] = self.spec.B(mode), joint[n:, y] @ self.spec.modes[mode].C
        if len(self.noise):  # w and v follow as further states, held between ticks
            joint = block_diagonal(joint, np.zeros((n + p, n + p)))
            joint[:n, -n - p : -p], joint[:, -p:] = np.eye(n), joint[:, y]
        joint[:, y] = 0.0
        return Flow(joint)

    def _switches(self, mode: str) -> Iterator[tuple[float, int]]:
        """Times and transitions, unless guards decide them."""
        spec, time, ending = self.spec, 0.0, self.spec.timing.max_dwell
        if self.cycle and self.cycle.modes:
            targets = itertools.cycle([*self.cycle.modes[1:], mode] if len(self.cycle.modes) > 1 or ending else [])
            plan: Any = zip(itertools.accumulate(itertools.cycle(self.cycle.gaps)), targets, strict=False)
        else:
            plan = [(switch.at, switch.to) for switch in self.scenario.switches or ()]
        for time, target in plan:
            yield time, next(k for k in self.exits[mode] if spec.transitions[k].to == target)
            mode = target
        stays = self.trial.gaps(
            [(spec.timing.min_dwell, ending or spec.timing.min_dwell + 2 * spec.time_scale)], self.rng
        )
        while self.exits[mode] and not (self.planned or self.guards):
            time, k = time + next(stays), self.exits[mode][self.rng.integers(len(self.exits[mode]))]
            yield time, k
            mode = spec.transitions[k].to

    def _plan(self) -> tuple[list[tuple[float, int, int]], float, int]:
        """The ticks and the switches known beforehand, the end of the run, and the ticks per recorded row."""
        trial = self.trial
        timely = itertools.takewhile(lambda switch: switch[0] <= trial.duration, self._switches(self.mode))
        switches = list(itertools.islice(timely, trial.most_events))
        end = trial.end([time for time, _ in switches])
        count = max(trial.points, int(12 * end / self.delay) if self.detecting else 0, 4000 if self.guards else 0)
        if count > 5 * limits.SIMULATION_EVENTS:
            raise InputError("the simulation would need too many steps to follow the signatures. Shorten its duration.")
        ticks = [(time, _TICK, k) for k, time in enumerate(np.linspace(0, end, count + 1).tolist())]
        return sorted([*ticks, *((time, _SWITCH, k) for time, k in switches)]), end, max(1, count // (4 * trial.points))

    @property
    def believed(self) -> tuple[str, ...]:
        return (self.mode,) if self.cycle else self.automaton[self.state.location].modes

    def _world_at(self, time: float) -> Vector:
        """The plant's state and the observer's, if nothing happens until then."""
        z = (self.state.inner if self.detecting else self.state).z
        motion = self.motion(self.mode, self.names.index(self.believed[0]))
        return motion.apply(np.concatenate([self.x, z, self.noise]), time - self.now)[: len(self.x) + len(z)]

    def _crossing(self, k: int, until: float) -> float | None:
        """When the guard of a transition rises through 0, if it has by `until`."""
        guard, n, low, high = self.guards[k], len(self.x), self.now, until
        if not guard(low, self.x)[0] <= 0 < guard(high, self._world_at(high)[:n])[0]:
            return None
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (middle, high) if guard(middle, self._world_at(middle)[:n])[0] <= 0 else (low, middle)
        return high

    def _next_event(self) -> tuple[float, int, int]:
        times = ((self._crossing(k, self.queue[0][0]), k) for k in self.exits[self.mode] if k in self.guards)
        crossings = [(time, _SWITCH, k) for time, k in times if time is not None]
        return min(crossings) if crossings else heapq.heappop(self.queue)

    def _flow(self, time: float) -> None:
        self.x, z = np.split(self._world_at(time), [len(self.x)])
        if self.detecting:
            self.state = self.state._replace(inner=self.state.inner._replace(z=z), elapsed=time - self.now)
        else:
            self.state = self.state._replace(z=z)
        self.now = time

    def _switch(self, k: int) -> None:
        """Takes a transition. Without signatures to wait for, its label is what comes late."""
        if self.moved:
            self.state = self.moved.corrected(self.state, self.believed, self.shown[k], self.x)
        self.mode = self.spec.transitions[k].to
        self.recorder.jumps += 1
        self.coverage.switch(self.now)
        if self.shown[k] in self.labels:
            share = 0.0 if self.detecting else self.rng.random() if self.trial.schedule == "random" else 1.0
            heapq.heappush(self.queue, (self.now + share * self.delay, _REPORT, k))
        recent = self.coverage.switches[-20:]
        if self.guards and len(recent) == 20 and self.now - recent[0] < 1e-6 * self.spec.time_scale:
            self.recorder.stop = Stop.JUMPS_PILE_UP
        if self.recorder.jumps > limits.SIMULATION_EVENTS:
            self.recorder.stop = Stop.TOO_MANY_EVENTS

    def _observe(self, heard: float) -> bool:
        """Gives the observer a row, and says whether its automaton took an event."""
        before, waiting = self.state.location, self.detecting and self.state.pending
        y = self.spec.modes[self.mode].C @ self.x + (self.noise[len(self.x) :] if len(self.noise) else 0.0)
        row = np.concatenate([y, self.u, [heard]])
        self.state = self.observer.update(self.state, row)
        took_label = bool(waiting and not self.state.pending) if self.detecting else not math.isnan(heard)
        return took_label or self.state.location != before

    def _record(self) -> None:
        signals: dict[str, Any] = {"mode": self.mode, "mode_estimate": "|".join(self.believed)}
        if self.detecting:
            sizes = zip(self.observer.marked, self.observer.residuals(self.state.inner.z), strict=True)
            signals |= {f"residual_{name}": size for name, size in sizes} | {"threshold": self.observer.threshold}
        self.recorder.add(self.now, self.x, self.observer.estimate(self.state), signals)

    def _step(self, what: int, k: int) -> None:
        if what == _TICK:
            self.u = self.input(self.now, self.x)
            if len(self.noise):
                self.noise = self.noise_bounds * self.rng.uniform(-1, 1, len(self.noise))
        else:
            self._record()
        if what == _SWITCH:
            self._switch(k)
        news = self._observe(self.labels.index(self.shown[k]) if what == _REPORT else math.nan)
        if what != _TICK or news or k % self.stride == 0 or not self.queue:
            self._record()
        self.coverage.belief(self.now, len(self.recorder) - 1, self.believed, self.mode, news=news)

    def arc(self) -> Arc:
        """A nominal run ends where the plant leaves its bounds, so that all of it tests the guarantee."""
        bounded = True
        while self.queue and self.queue[0][0] <= self.end and self.recorder.stop is Stop.FINISHED:
            time, what, k = self._next_event()
            self._flow(time)
            if self.trial.nominal and not self.coverage.within_bounds(self.x, self.u):
                break
            self._step(what, k)
            bounded &= self.coverage.within_bounds(self.x, self.u)
        covered = bounded and self.coverage.kept
        return self.recorder.arc(self.spec.state_names, known_from=self.coverage.start if covered else None)


def simulate(spec: Switched, gains: Gains, trial: Trial) -> list[Arc]:
    return [_Run(spec, gains, trial).arc()]
