"""Attacks the observers of networks, hybrid plants and switched plants, as they run.

An output that acts between rows is held, and the guarantee leaves out the error of that hold. A plant with such an
output therefore rests at 0, where the hold is exact. All other plants move.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from soundness.schedules import Data, Rng

import obsdesign

from .claims import disagreement, envelope, exceeded, false_alarm, rounding_floor
from .observers import Compiled, Log, Observer, Online, Row, Run
from .timings import Rule, exact, illegal_times, legal_times, legal_times_until

_EVENTS, _TIMINGS = 12, 4
_ROWS_IN_A_DELAY = 10  # for an observer that watches residuals


class Story(NamedTuple):
    """A log with the true state after each row. The guarantee counts from the row `first`."""

    log: Log
    states: Any
    first: int = 0


def _rules(shape: Any) -> dict[str, Rule]:
    """A gap that may last for ever gets an end."""
    rules = {}
    for name, ranges in shape.timers.items():
        ends = [(exact(low), exact(high if np.isfinite(high) else 3 * low + 1)) for low, high in ranges]
        rules[name] = Rule(ends)
    return rules


def _with_probes(times: Sequence[Decimal], end: Decimal) -> list[tuple[Decimal, bool]]:
    """Each time with whether it is an event. A probe comes just before each event, and midway between two."""
    middles = [(before + after) / 2 for before, after in itertools.pairwise([Decimal(0), *times])]
    return sorted([*((time, False) for time in {Decimal(0), end, *times, *middles}), *((time, True) for time in times)])


def _network_story(spec: Data, shape: Any, events: dict[str, list[Decimal]], end: Decimal, start: Any) -> Story:
    A = np.array(spec["plant"]["A"])
    C = np.vstack([agent["C"] for agent in spec["agents"].values() if "C" in agent])
    log, states = [], []
    for time, is_event in _with_probes(sorted({time for own in events.values() for time in own}), end):
        states.append(scipy.linalg.expm(A * float(time)) @ start)
        values = dict(zip(shape.channels, (C @ states[-1]).tolist(), strict=False)) if is_event else {}
        markers = (f"{name}.event" for name, own in events.items() if is_event and time in own)
        log.append(Row(time, time, values | {marker: 1.0 for marker in markers if marker in shape.channels}))
    return Story(log, np.tile(states, len(spec["agents"])))


def _hybrid_story(spec: Data, shape: Any, events: dict[str, list[Decimal]], end: Decimal, start: Any) -> Story:
    plant = {key: np.array(value) for key, value in spec["plant"].items()}
    held = shape.channels[: len(plant.get("Hc", ()))]
    x, now, log, states = start * (not held), Decimal(0), [], []
    for time, is_event in _with_probes(events["jump"], end):
        x, now = scipy.linalg.expm(plant["F"] * float(time - now)) @ x, time
        values = dict.fromkeys(held, 0.0)
        if is_event:
            outputs = (plant["Hd"] @ x).tolist() if "Hd" in plant else []
            values |= dict(zip(shape.channels[len(held) :], outputs, strict=False)) | {"jump": 1.0}
            x = plant["J"] @ x
        log.append(Row(time, time, values))
        states.append(x)
    return Story(log, np.array(states))


class Attack:
    """For networks and hybrid plants, whose events follow the observer's timers."""

    def __init__(self, result: obsdesign.Result, folder: Path, rng: Rng) -> None:
        self.spec, self.rng = result.spec.as_dict(), rng
        self.guarantee: Any = result.guarantee
        self.n = len(result.spec.state_names)
        self.online = Online(result)
        self.shape = self.online.fresh
        self.run, self.c = Run(result, self.shape, folder), Compiled(result, self.shape, folder)
        self.observers: list[Observer] = [self.c, self.online, self.run]

    def _story(self, first: list[Decimal], end: Decimal, start: Any) -> Story:
        """`first` are the times of the first timer. The others' are drawn."""
        (name, _), *others = _rules(self.shape).items()
        events = {name: first} | {other: legal_times_until(rule, self.rng, end) for other, rule in others}
        tell = _hybrid_story if self.spec["kind"] == "hybrid" else _network_story
        return tell(self.spec, self.shape, events, end, start)

    def legal_story(self, start: Any) -> Story:
        times = sorted(set(legal_times(next(iter(_rules(self.shape).values())), self.rng, _EVENTS)))
        return self._story(times, times[-1], start)

    def illegal_logs(self) -> Iterator[tuple[str, Log]]:
        if np.isfinite(next(iter(self.shape.timers.values()))[-1][1]):
            fault, times, end = illegal_times(next(iter(_rules(self.shape).values())), self.rng)
            yield fault, self._story(times, end, np.zeros(self.n)).log
        log = list(self.legal_story(np.zeros(self.n)).log)
        measured = {self.shape.channels[c] for c in self.shape.measured} - set(self.shape.held_outputs())
        events = [k for k, row in enumerate(log) if row.values.keys() & measured and row.values.keys() - measured]
        if events and self.spec["kind"] == "hybrid":
            kept = {name: value for name, value in log[events[0]].values.items() if name not in measured}
            log[events[0]] = log[events[0]]._replace(values=kept)
            yield "a jump without its outputs", log

    def errors(self, observer: Observer, story: Story, initial: Any) -> tuple[Any, list[str]]:
        """The true error after each row, and any false alarm."""
        followed = observer.follow(story.log, initial)
        return story.states - followed.estimates, list(false_alarm(observer, followed))

    def _against_envelope(self, observer: Observer, story: Story, initial: Any) -> tuple[float, list[str]]:
        """How close the true error comes to the envelope, and the faults."""
        errors, faults = self.errors(observer, story, initial)
        times = np.array([float(row.time - story.log[story.first].time) for row in story.log[story.first :]])
        sizes = np.linalg.norm(errors[story.first :], axis=1)
        floor = rounding_floor(observer, np.append(story.states, errors), self.guarantee.overshoot)
        bounds = envelope(self.guarantee, times) * sizes[0] + (getattr(self.guarantee, "error_bound", 0) or 0) + floor
        faults += exceeded(f"in {observer.name}, the true error", sizes, bounds, times)
        return float(np.max(sizes / bounds[:, 0])), faults

    def faults(self) -> Iterator[str]:
        tried = []
        for _ in range(_TIMINGS):
            start = self.rng.standard_normal(self.n)
            story = self.legal_story(start)
            for direction in np.eye(self.n):
                initial = story.states[0, : self.n] - direction
                closeness, faults = self._against_envelope(self.c, story, initial)
                tried.append((closeness, story, initial))
                yield from faults
        _, story, initial = max(tried, key=lambda trial: trial[0])
        for observer in (self.online, self.run):
            yield from self._against_envelope(observer, story, initial)[1]
        for fault, log in self.illegal_logs():
            observer = self.run if self.rng.random() < 0.3 else self.online
            if observer.follow(log, np.zeros(self.n)).covered:
                yield f"{observer.name} takes a log with {fault} to be covered"


class SwitchedAttack(Attack):
    """Its events follow the plant's automaton. The plant rests at 0, and each output's error is within `bounds`."""

    @property
    def _rule(self) -> Rule:
        timing = self.spec.get("timing", {})
        shortest = exact(timing.get("min_dwell", 0))
        return Rule([(shortest, exact(timing["max_dwell"]) if "max_dwell" in timing else 2 * shortest + 1)])

    def _label(self, arc: Data) -> str | None:
        return arc["to"] if self.spec.get("mode_measured") else arc.get("output")

    def _walk(self, count: int) -> list[Data]:
        arcs = [arc for arc in self.spec["transitions"] if arc["from"] != arc["to"]]
        walk = [arcs[self.rng.integers(len(arcs))]]
        while len(walk) < count:
            exits = [arc for arc in arcs if arc["from"] == walk[-1]["to"]]
            walk.append(exits[self.rng.integers(len(exits))])
        return walk

    def _log(self, walk: list[Data], times: list[Decimal]) -> tuple[Log, list[int]]:
        """The log, and the rows of its events."""
        channel, arcs, log, events = self.shape.channels[-1], iter(walk), [], []
        bound = np.max(self.spec.get("bounds", {}).get("measurement", 0.0))
        for time, is_event in _with_probes(times, times[-1]):
            values: Data = dict.fromkeys(self.shape.channels[:-1], 0.0)
            values[self.shape.channels[0]] = float(bound * self.rng.choice([-1, 1]))
            if not log and self.spec.get("mode_measured"):
                values[channel] = walk[0]["from"]
            if is_event:
                values[channel] = self._label(next(arcs))
                events.append(len(log))
            log.append(Row(time, time, values))
        return log, events

    def legal_story(self, start: Any) -> Story:
        times = sorted(set(legal_times(self._rule, self.rng, _EVENTS)))
        log, events = self._log(self._walk(len(times)), times)
        known = self.guarantee.events_until_known
        return Story(log, np.zeros((len(log), self.n)), events[known - 1] if known else 0)

    def errors(self, observer: Observer, story: Story, initial: Any) -> tuple[Any, list[str]]:
        """A plant at rest meets no guard. The error is then the distance to an observer that started at the state."""
        errors, faults = super().errors(observer, story, initial)
        if self.spec.get("use_guards"):
            errors = errors + self.c.follow(story.log, np.zeros(self.n)).estimates
        return errors, faults

    def illegal_logs(self) -> Iterator[tuple[str, Log]]:
        shortest, longest = self._rule.ranges[0]
        stays = {"a stay that is too short": shortest / 2} if shortest else {}
        has_loops = any(arc["from"] == arc["to"] for arc in self.spec["transitions"])
        if "max_dwell" in self.spec.get("timing", {}) and not has_loops:
            stays["a stay that is too long"] = longest * 2
        for fault, stay in stays.items():
            yield fault, self._log(self._walk(4), list(itertools.accumulate([longest, longest, stay, longest])))[0]
        walk = self._walk(3)
        possible = {self._label(arc) for arc in self.spec["transitions"] if arc["from"] == walk[-1]["to"]}
        possible |= {walk[-1]["to"]} if self.spec.get("mode_measured") else set()
        for arc in [arc for arc in self.spec["transitions"] if self._label(arc) not in possible][:1]:
            yield "a transition that the plant lacks", self._log([*walk, arc], [longest * k for k in range(1, 5)])[0]


class SignatureAttack(SwitchedAttack):
    """The guarantee assumes that each switch is detected, which a true plant need not allow.

    So a true plant only shows that the three forms of the observer take the same decisions.
    """

    def faults(self) -> Iterator[str]:
        modes, detection = self.spec["modes"], self.spec["detection"]
        step = exact(detection["delay"]) / _ROWS_IN_A_DELAY
        rows_in_a_stay = int(self._rule.ranges[0][0] / step) + 1
        x = self.rng.standard_normal(self.n)
        x *= 0.3 * detection["state_bound"] / np.linalg.norm(x)
        log = []
        for arc in self._walk(2):
            mode = modes[arc["to"]]
            flow = scipy.linalg.expm(np.array(mode["A"]) * float(step))
            for _ in range(rows_in_a_stay):
                values = dict(zip(self.shape.channels, (np.array(mode["C"]) @ x).tolist(), strict=False))
                log.append(Row(len(log) * step, len(log) * step, values))
                x = flow @ x
        reference, *others = (observer.follow(log, np.zeros(self.n)).estimates for observer in self.observers)
        for observer, estimates in zip(self.observers[1:], others, strict=True):
            yield from disagreement(f"{observer.name} and {self.c.name}", estimates, reference, 1e-5)


def attack_on(result: obsdesign.Result, folder: Path, rng: Rng) -> Attack:
    if result.spec.kind != "switched":
        return Attack(result, folder, rng)
    return (SignatureAttack if result.gains.signatures else SwitchedAttack)(result, folder, rng)
