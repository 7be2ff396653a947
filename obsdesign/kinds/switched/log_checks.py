"""What a log can show of a switched plant: its stays, its transitions, and the size of its signals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...model.assumptions import Assumption
from ...numerics.linear import Matrix, Vector
from ...numerics.observability import quoted
from ...simulation.assumed import RowCheck, SizeLimit
from ...simulation.coverage import is_too_long, is_too_short
from .observer import automaton_of, observer
from .spec import Gains, Switched


def _labelled(times: Vector, rows: Matrix, channel: int, labels: tuple[str, ...]) -> Iterator[tuple[int, float, str]]:
    """The position, the time and the label of each row that holds one."""
    for k in np.flatnonzero(~np.isnan(rows[:, channel])).tolist():
        yield k, float(times[k]), labels[int(rows[k, channel])]


class MeasuredModes(RowCheck):
    """The mode is given from the first output on, and it changes as `transitions` and `timing` allow.

    The first stay may have begun before the log, so it can only be too long.
    """

    def __init__(self, spec: Switched, labels: tuple[str, ...]) -> None:
        self._spec = spec
        self._labels = labels
        self._switches = set(spec.switches)
        self._can_restart = {arc.source for arc in spec.transitions if arc.source == arc.to}
        self._mode: str | None = None
        self._entered = math.nan
        self._has_switched = False
        self._first_output = math.inf

    def settles(self, assumption: Assumption | None) -> bool:
        return not self._can_restart and assumption is Assumption.STAYS_END

    def broken(self, times: Vector, rows: Matrix) -> Iterator[tuple[int, str]]:
        with_outputs = ~np.isnan(rows[:, : self._spec.sizes[1]]).all(axis=1)
        self._first_output = float(times[with_outputs].min(initial=self._first_output))
        for k, time, mode in _labelled(times, rows, len(self._spec.channels) - 1, self._labels):
            if mode != self._mode:
                yield from ((k, fault) for fault in self._faults_of_change(time, mode))
                self._has_switched = self._mode is not None
                self._mode, self._entered = mode, time

    def broken_at_the_end(self, time: float, state: Any) -> Iterator[str]:
        if self._mode is not None:
            yield from self._overlong_stay(time)
        elif len(self._spec.modes) > 1:
            yield "no row gives the mode"

    def _faults_of_change(self, time: float, mode: str) -> Iterator[str]:
        if self._mode is None:
            if self._first_output < time and len(self._spec.modes) > 1:
                yield "the mode is first given after the first output"
            return
        if (self._mode, mode) not in self._switches:
            yield f"the mode goes from `{self._mode}` to `{mode}`, which no transition does"
        stay, shortest = time - self._entered, self._spec.timing.min_dwell
        if self._has_switched and is_too_short(stay, shortest, time):
            yield f"the stay in `{self._mode}` lasts {stay:.6g}, but timing.min_dwell is {shortest:g}"
        yield from self._overlong_stay(time)

    def _overlong_stay(self, time: float) -> Iterator[str]:
        """A transition from a mode to itself starts a new stay, which the log does not show."""
        stay, longest = time - self._entered, self._spec.longest_dwell
        if self._mode not in self._can_restart and is_too_long(stay, longest, time):
            yield f"the stay in `{self._mode}` lasts {stay:.6g}, but timing.max_dwell is {longest:g}"


class Labels(RowCheck):
    """Some run of the plant gives these labels in this order, with time for each silent transition that it needs."""

    def __init__(self, spec: Switched, labels: tuple[str, ...]) -> None:
        self._spec = spec
        self._labels = labels
        self._targets: dict[tuple[str, str], set[str]] = {}
        for arc in spec.transitions:
            self._targets.setdefault((arc.source, spec.label(arc)), set()).add(arc.to)
        self._possible = set(spec.modes)
        self._last = -math.inf

    def settles(self, assumption: Assumption | None) -> bool:
        all_shown = all(map(self._spec.label, self._spec.transitions))
        about_stays = (Assumption.STAYS_END, Assumption.LOOPS_DWELL)
        return all_shown and assumption in about_stays

    def broken(self, times: Vector, rows: Matrix) -> Iterator[tuple[int, str]]:
        for k, time, label in _labelled(times, rows, len(self._spec.channels) - 1, self._labels):
            yield from ((k, fault) for fault in self._overlong_silence(time))
            sources = self._reached_silently(time)
            if not (targets := self._after(sources, label)):
                listed = quoted([mode for mode in self._spec.modes if mode in sources])
                yield k, f"no transition gives `{label}` from where the plant can be by then ({listed})"
            self._possible, self._last = targets or self._after(self._spec.modes, label), time

    def broken_at_the_end(self, time: float, state: Any) -> Iterator[str]:
        return self._overlong_silence(time)

    def _overlong_silence(self, time: float) -> Iterator[str]:
        """Where some transition is silent, the gaps between labels have no limit of their own. Each stay still has."""
        if math.isinf(self._last) or all(map(self._spec.label, self._spec.transitions)):
            return
        modes = self._possible
        for stays in range(1, len(self._spec.modes) + 1):
            if not (modes := self._after(modes, "")):  # no run makes so many silent transitions
                if is_too_long(time - self._last, stays * self._spec.longest_dwell, time):
                    yield f"no label comes for {time - self._last:.6g}, which timing.max_dwell does not allow"
                return

    def _after(self, modes: Iterable[str], label: str) -> set[str]:
        return {target for mode in modes for target in self._targets.get((mode, label), ())}

    def _reached_silently(self, time: float) -> set[str]:
        """Each silent transition since the last label takes one more stay."""
        reached, stays = set(self._possible), 2
        while fresh := self._after(reached, "") - reached:
            if is_too_short(time - self._last, stays * self._spec.timing.min_dwell, time):
                break
            reached, stays = reached | fresh, stays + 1
        return reached


class ModeKnown(RowCheck):
    """The guarantee starts once the mode is known, so it says nothing of a log that ends before that."""

    def __init__(self, spec: Switched, gains: Gains) -> None:
        self._automaton = automaton_of(spec, gains)

    def settles(self, assumption: Assumption | None) -> bool:
        return assumption is Assumption.NO_REST

    def broken_at_the_end(self, time: float, state: Any) -> Iterator[str]:
        if len(modes := self._automaton[state.location].modes) > 1:
            yield f"the log ends while the mode may be any of {quoted(modes)}, so the guarantee has not started"


def _size_limits(spec: Switched) -> Iterator[RowCheck]:
    if (detection := spec.detection) is None:
        return
    _, p, m = spec.sizes
    gain = max(float(np.linalg.norm(mode.C, 2)) for mode in spec.modes.values())
    largest = gain * detection.state_bound + float(np.linalg.norm(spec.noise[1]))
    yield SizeLimit(range(p), "the output", largest, "detection.state_bound")
    if m and detection.input_bound is not None:
        yield SizeLimit(range(p, p + m), "the input", detection.input_bound, "detection.input_bound")


def log_checks(spec: Switched, gains: Gains) -> list[RowCheck]:
    labels = next(iter(observer(spec, gains).labels.values()))
    if spec.mode_measured:
        return [MeasuredModes(spec, labels), *_size_limits(spec)]
    return [Labels(spec, labels), ModeKnown(spec, gains), *_size_limits(spec)]
