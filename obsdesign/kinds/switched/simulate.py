"""Plant, signatures, location observer and continuous observer together.

The flows are exact: the observer's held output is replaced by the plant's live one. The input is held between ticks.
"""

from __future__ import annotations

import functools
import heapq
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...model.spec import signal
from ...numerics.linear import Vector, block_diagonal
from ...numerics.motion import Motion
from ...simulation.arc import Arc, Recorder, Stop
from ...simulation.schedules import Trial
from .location import Machine, label
from .observer import SignatureObserver, automaton_of, linear_observer
from .spec import Gains, Switched, SwitchedScenario

_SWITCH, _REPORT, _TICK = range(3)


class _Run:
    """A nominal run takes the guarantee's word on detection: each event is reported, rightly, within the delay.

    A counterexample's cycle is replayed with the mode known.
    """

    def __init__(self, spec: Switched, gains: Gains, trial: Trial) -> None:
        self.spec, self.trial, self.rng = spec, trial, np.random.default_rng(trial.seed)
        self.scenario = (None if trial.nominal else spec.simulation) or SwitchedScenario()
        self.cycle = trial.cycle if trial.cycle and trial.cycle.modes else None
        self.linear, self.automaton, self.names = (
            linear_observer(spec, gains),
            automaton_of(spec, gains),
            list(spec.modes),
        )
        self.detecting = bool(gains.signatures) and not trial.nominal and not self.cycle
        self.observer: Any = SignatureObserver(spec, gains) if self.detecting else self.linear
        self.delay = (spec.detection.delay or gains.delay or 0.0) if spec.detection and not self.cycle else 0.0
        self.shown = (
            [label(spec, arc) for arc in spec.transitions]
            if self.detecting
            else Machine(spec, gains.signatures or ()).events
        )
        self.exits: dict[str, list[int]] = {name: [] for name in spec.modes}
        for k, arc in enumerate(spec.transitions):
            self.exits[arc.source].append(k)
        guarded = not (trial.nominal or self.cycle or self.scenario.switches)
        named = ((k, arc.guard) for k, arc in enumerate(spec.transitions) if arc.guard and guarded)
        self.guards = {k: signal(("transitions", k, "guard"), guard, spec.state_names) for k, guard in named}
        self.input = signal(("simulation", "input"), self.scenario.input or ["0"] * spec.sizes[2], spec.state_names)
        self.motion = functools.cache(self._motion)

    def _motion(self, mode: str, believed: int) -> Motion:
        (n, p, m), G = self.spec.sizes, self.linear.generators[believed]
        joint, y = block_diagonal(self.spec.modes[mode].A, G), slice(n + len(G) - p - m, n + len(G) - m)
        joint[:n, y.stop :], joint[n:, :n] = self.spec.B(mode), joint[n:, y] @ self.spec.modes[mode].C
        joint[:, y] = 0.0
        return Motion(joint)

    def _switches(self, mode: str) -> Iterator[tuple[float, int]]:
        """Times and transitions, unless guards decide them."""
        spec, time = self.spec, 0.0
        if self.cycle and self.cycle.modes:
            targets = itertools.cycle([*self.cycle.modes[1:], mode] if len(self.cycle.modes) > 1 else [])
            plan: Any = zip(itertools.accumulate(itertools.cycle(self.cycle.gaps)), targets, strict=False)
        else:
            plan = [(switch.at, switch.to) for switch in self.scenario.switches or ()]
        for time, target in plan:
            yield time, next(k for k in self.exits[mode] if spec.transitions[k].to == target)
            mode = target
        stays = self.trial.gaps([(spec.timing.min_dwell, spec.timing.min_dwell + 2 * spec.time_scale)], self.rng)
        while self.exits[mode] and not (self.cycle or self.guards or self.scenario.switches):
            time, k = time + next(stays), self.exits[mode][self.rng.integers(len(self.exits[mode]))]
            yield time, k
            mode = spec.transitions[k].to

    def _queue(self, mode: str) -> tuple[list[tuple[float, int, int]], float]:
        trial = self.trial
        switches = list(
            itertools.islice(
                itertools.takewhile(lambda s: s[0] <= trial.duration, self._switches(mode)), trial.most_events
            )
        )
        end = trial.end([time for time, _ in switches])
        count = max(trial.points, int(12 * end / self.delay) if self.detecting else 0, 4000 * bool(self.guards))
        if count > 5 * limits.SIMULATION_EVENTS:
            raise InputError("the simulation would need too many steps to follow the signatures. Shorten its duration.")
        self.stride = max(1, count // (4 * trial.points))
        ticks = [(time, _TICK, k) for k, time in enumerate(np.linspace(0, end, count + 1).tolist())]
        return sorted([*ticks, *((time, _SWITCH, k) for time, k in switches)]), end

    def _crossing(self, motion: Motion, world: Vector, mode: str, now: float, then: float) -> tuple[float, int] | None:
        """The first guard of the mode to rise through 0 before `then`."""
        found, n = [], self.spec.sizes[0]
        for k in (k for k in self.exits[mode] if k in self.guards):
            low, high = now, then
            if self.guards[k](now, world[:n])[0] < 0 <= self.guards[k](then, motion(world, then - now)[:n])[0]:
                for _ in range(45):
                    middle = (low + high) / 2
                    low, high = (
                        (middle, high)
                        if self.guards[k](middle, motion(world, middle - now)[:n])[0] < 0
                        else (low, middle)
                    )
                found.append((high, k))
        return min(found, default=None)

    def arc(self) -> Arc:
        spec, observer, n, recorder = self.spec, self.observer, self.spec.sizes[0], Recorder()
        x, estimate = self.trial.start(self.scenario, n)
        if self.trial.nominal and spec.detection:
            x = x * spec.detection.state_bound / (10 * np.linalg.norm(x) or 1.0)
        mode = self.scenario.initial_mode or self.names[int(self.rng.integers(len(self.names))) * self.trial.nominal]
        mode = self.cycle.modes[0] if self.cycle and self.cycle.modes else mode
        (queue, end), state, now, switched = self._queue(mode), observer.start(estimate), 0.0, [-np.inf]
        known_from, covered, wrong_since, u = None, True, None, np.zeros(spec.sizes[2])

        def believed() -> tuple[str, ...]:
            return (mode,) if self.cycle else self.automaton[state.location].modes

        def record() -> bool:
            signals: dict[str, Any] = {"mode": mode, "mode_estimate": "|".join(believed())}
            if self.detecting:
                signals |= {
                    f"residual_{name}": size
                    for name, size in zip(observer.marked, observer.residuals(state.inner.z), strict=True)
                }
            return recorder.add(now, x, observer.estimate(state), signals)

        while queue and queue[0][0] <= end and recorder.stop is Stop.FINISHED:
            inner = state.inner if self.detecting else state
            motion, world = self.motion(mode, self.names.index(believed()[0])), np.append(x, inner.z)
            if (
                self.guards
                and queue[0][0] > now
                and (crossing := self._crossing(motion, world, mode, now, queue[0][0]))
            ):
                heapq.heappush(queue, (crossing[0], _SWITCH, crossing[1]))
            time, what, k = heapq.heappop(queue)
            world = motion(world, time - now)
            x, inner = world[:n], inner._replace(z=world[n:])
            state = state._replace(inner=inner, elapsed=time - now) if self.detecting else inner
            now, heard = time, np.nan
            if what != _TICK:
                record()
            if what == _SWITCH:
                mode, recorder.jumps = spec.transitions[k].to, recorder.jumps + 1
                covered &= now - switched[-1] >= spec.timing.min_dwell * (1 - 1e-9) or known_from is None
                switched.append(now)
                if self.shown[k] in observer.labels["event"]:
                    lag = (
                        0.0
                        if self.detecting
                        else self.delay * (self.rng.random() if self.trial.schedule == "random" else 1.0)
                    )
                    heapq.heappush(queue, (now + lag, _REPORT, k))
                if self.guards and len(switched) > 20 and now - switched[-20] < 1e-6 * spec.time_scale:
                    recorder.stop = Stop.JUMPS_PILE_UP
            elif what == _REPORT:
                heard = observer.labels["event"].index(self.shown[k])
            else:
                u = self.input(now, x)
            before = believed()
            state = observer.update(state, np.concatenate([spec.modes[mode].C @ x, u, [heard]]))
            if what != _TICK or k % self.stride == 0 or believed() != before or not queue:
                record()
            if known_from is None and believed() == (mode,):
                known_from = len(recorder) - 1
            wrong_since = None if believed() == (mode,) or known_from is None else wrong_since or now
            covered &= wrong_since is None or now - wrong_since <= self.delay * (1 + 1e-9)
            if spec.detection:
                covered &= bool(
                    np.linalg.norm(x) <= spec.detection.state_bound
                    and np.linalg.norm(u) <= (spec.detection.input_bound or 0.0)
                )
        return recorder.arc(spec.state_names, known_from=known_from if covered else None)


def simulate(spec: Switched, gains: Gains, trial: Trial) -> list[Arc]:
    return [_Run(spec, gains, trial).arc()]
