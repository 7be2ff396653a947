"""Attacks a proven sporadic observer, as it runs, on every figure that it claims."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from soundness.schedules import Rng

import obsdesign

from .claims import disagreement, envelope, exceeded, false_alarm, rounding_floor
from .observers import Compiled, Log, Observer, Online, Run
from .sporadic_logs import illegal_logs, legal_log
from .sporadic_plant import Errors, Trajectory
from .sporadic_problems import TURN, Model

_TIMINGS = 6  # that are tried in C. The one that comes closest to a claim then goes through every observer
_IMPULSE = 1e-9  # small enough that no angle wraps, even if the observer diverges
_FAST_TICKS = 4000


class _Worst(NamedTuple):
    """A timing, and how close it comes to a claim, where 1 is at the claim."""

    closeness: float
    errors: Errors


class SporadicAttack:
    def __init__(self, model: Model, result: obsdesign.Result, folder: Path, rng: Rng) -> None:
        self.model, self.rng = model, rng
        self.guarantee: Any = result.guarantee
        self.gains = result.gains.as_dict()
        self.online = Online(result)
        self.run = Run(result, self.online.fresh, folder)
        self.c = Compiled(result, self.online.fresh, folder)
        self.observers: list[Observer] = [self.c, self.online, self.run]
        self.single = None
        if rng.random() < 0.4:
            with contextlib.suppress(obsdesign.InputError):  # single precision may be refused
                self.single = Compiled(result, self.online.fresh, folder, "single")
                self.observers.append(self.single)

    def faults(self) -> Iterator[str]:
        timings = []
        for _ in range(_TIMINGS):
            path = Trajectory(self.model, legal_log(self.model, self.gains, self.rng))
            errors = Errors(path, self.c.impulse_responses(path.log, path.places, _IMPULSE, len(self.model.A)))
            yield from false_alarm(self.c, self.c.follow(path.log, np.zeros(len(self.model.A))))
            closeness = 0.0
            for what, values, bounds in self._figures(errors):
                yield from exceeded(f"in {self.c.name}, {what}", values, bounds, path.times)
                closeness = max(closeness, float(np.max(values / bounds)))
            timings.append(_Worst(closeness, errors))
        worst = max(timings, key=lambda timing: timing.closeness).errors
        yield from self._true_plant(worst)
        yield from self._late_start(worst.path)
        yield from self._fast_ticks(worst.path.log)
        yield from self._illegal_logs()

    def _by_state(self, key: str) -> Any:
        figures = getattr(self.guarantee, key, None)
        return None if figures is None else np.array(list(figures.values()))

    def _figures(self, errors: Errors) -> Iterator[tuple[str, Any, Any]]:
        """The exact worst case of each claimed figure on one timing, and its bound."""
        guarantee, times = self.guarantee, errors.path.times
        floor = 1e-9 * (guarantee.overshoot or 1.0) * np.abs(errors.of_sensors).sum(axis=2).max()
        if guarantee.decay_rate is not None:
            sizes = np.linalg.norm(errors.of_start, 2, axis=(1, 2))[:, None]
            yield "the error from a start of size 1", sizes, envelope(guarantee, times) + floor
        if guarantee.scaled_overshoot is not None:
            scale = np.array(list(self.model.keys["goal"]["scale"].values()))
            sizes = np.linalg.norm(errors.of_start * scale / scale[:, None], 2, axis=(1, 2))[:, None]
            yield "the scaled error", sizes, envelope(guarantee, times, "scaled_overshoot") + floor * scale.max()
        if (peak := self._by_state("peak")) is not None:
            yield "the peak", errors.peaks(), peak
        if (std := self._by_state("std")) is not None and guarantee.decay_rate is not None:
            yield "the standard deviation", np.sqrt(errors.variances()), std
        if (warm_up := getattr(guarantee, "warm_up", None)) is not None:
            after = np.sqrt(errors.variances(self.model.initial)) * (times >= warm_up)[:, None]
            yield "the standard deviation after the warm-up", after, 1.1 * std

    def _true_plant(self, errors: Errors) -> Iterator[str]:
        """The worst start and the worst disturbances of the C observer, with inputs and with angles far from 0."""
        path, n, rng = errors.path, len(self.model.A), self.rng
        has_angle = self.model.sensors[0].is_angle
        inputs = rng.standard_normal(len(path.cells) + 1)
        start = rng.standard_normal(n) * (3 * TURN if has_angle else 1.0)
        calm = np.zeros(len(path.cells)), np.zeros(len(path.places))
        overshoot = self.guarantee.overshoot or 1.0
        if (peak := self._by_state("peak")) is not None and not (has_angle and peak[0] > TURN / 4):
            row, state = np.unravel_index(np.argmax(errors.peaks() / peak), (len(path.times), n))
            log, states = path.driven(start, inputs, *errors.worst_disturbances(row, state))
            for observer, true_errors in self._followed(log, start, states, path):
                bound = peak + rounding_floor(observer, states, overshoot)
                yield from exceeded(f"in {observer.name}, the true error", np.abs(true_errors), bound, path.times)
        elif self.guarantee.decay_rate is not None:
            bounds = envelope(self.guarantee, path.times)
            row = np.argmax(np.linalg.norm(errors.of_start, 2, axis=(1, 2)) / bounds[:, 0])
            size = min(1.0, TURN / 4 / overshoot)
            first_error = np.linalg.svd(errors.of_start[row])[2][0] * size
            log, states = path.driven(start, inputs, *calm)
            for observer, true_errors in self._followed(log, start - first_error, states, path):
                bound = bounds * size + rounding_floor(observer, states, overshoot)
                sizes = np.linalg.norm(true_errors, axis=1)
                yield from exceeded(f"in {observer.name}, the true error", sizes, bound, path.times)
        else:  # a Kalman filter takes no decision, so all its forms must be the one whose variances were computed
            log, states = path.driven(start, inputs, *(0.1 * rng.standard_normal(len(own)) for own in calm))
            (_, reference), *others = self._followed(log, start, states, path)
            for observer, true_errors in others:
                tolerance = rounding_floor(observer, states, 100.0)
                yield from disagreement(f"{observer.name} and {self.c.name}", true_errors, reference, tolerance)
        yield from self._alarms

    def _followed(self, log: Log, initial: Any, states: Any, path: Trajectory) -> Sequence[tuple[Observer, Any]]:
        """Each observer with its true errors. Those that flag the log are kept in `_alarms`."""
        followed = [(observer, observer.follow(log, initial)) for observer in self.observers]
        self._alarms = [alarm for observer, own in followed for alarm in false_alarm(observer, own)]
        return [(observer, states - own.estimates[path.is_shown]) for observer, own in followed]

    def _late_start(self, path: Trajectory) -> Iterator[str]:
        """With no first estimate, the first sample places it. That must not depend on the order of arrival."""
        sensor = self.model.sensors[0]
        if not sensor.timing.get("max_delay") or len(self.model.sensors) > 1 or self.model.inputs:
            return
        start = 0.1 * self.rng.standard_normal(len(self.model.A))
        log, _ = path.driven(start, *(np.zeros(len(path.cells) + 1),) * 2, np.zeros(len(path.places)))
        first, second, third = sorted((row for row in log if row.values), key=lambda row: row.time)[:3]
        if sensor.is_angle:  # the first angle lies just before the turn's end, and the next ones just after it
            name = sensor.outputs[0]
            shifted = zip((first, second, third), (TURN - 0.1, 0.1, 0.2), strict=True)
            first, second, third = (row._replace(values={**row.values, name: angle}) for row, angle in shifted)
        if first.time < second.time:
            prompt = [row._replace(arrival=row.time) for row in (first, second, third)]
            swapped = [prompt[1], first._replace(arrival=second.time), prompt[2]]
            estimates = [self.online.follow(rows, None).estimates[-1] for rows in (swapped, prompt)]
            yield from disagreement("the estimates after a late first sample and after a prompt one", *estimates)

    def _fast_ticks(self, log: Log) -> Iterator[str]:
        if self.single is not None and not self.single.follow(log, np.zeros(len(self.model.A)), _FAST_TICKS).covered:
            yield f"{self.single.name} flags a legal log when time passes in fast ticks"

    def _illegal_logs(self) -> Iterator[str]:
        logs = list(illegal_logs(self.model, self.gains, self.rng))
        through_run = self.rng.integers(len(logs))
        for k, (fault, log, in_c) in enumerate(logs):
            observers: list[Observer] = [self.c] * in_c + [self.run if k == through_run else self.online]
            for observer in observers:
                if observer.follow(log, np.zeros(len(self.model.A))).covered:
                    yield f"{observer.name} takes a log with {fault} to be covered"
