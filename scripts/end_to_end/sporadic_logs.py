"""Logs of a sporadic model: when each sample is taken, when it arrives, and the rows between."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal

from soundness.schedules import Data, Rng

from .observers import Log, Row
from .sporadic_problems import Model, Sensor
from .timings import Rule, exact, illegal_times, legal_times, legal_times_until

_SAMPLES = 20  # of the first sensor
_ROWS_IN_A_STEP = 5
_PROBE, _INPUT, _SAMPLE = range(3)  # the order of the rows that arrive together


def rule_of(model: Model, sensor: Sensor, gains: Data) -> Rule:
    low, high = map(exact, sensor.timing["interval"])
    deciding = [step["up_to"] for step in gains.get("by_gap", ())] + list(gains.get("holdoff", {}).values())
    return Rule(
        [(k * low, k * high) for k in range(1, sensor.most_lost + 2)],
        sensor.timing.get("losses", {}).get("in_any", 0),
        [exact(value) for value in deciding],
        exact(model.dt) if model.dt else None,
    )


def _max_delay(sensor: Sensor) -> Decimal:
    return exact(sensor.timing.get("max_delay", 0))


def _delays(sensor: Sensor, count: int, rng: Rng) -> list[Decimal]:
    """A late sample followed by a prompt one makes a tie, or is overtaken."""
    pattern = [[1], [1, 0], [1, 0, 0, 0, 0], list(rng.integers(2, size=count))][rng.integers(4)]
    return [_max_delay(sensor) * int(pattern[k % len(pattern)]) for k in range(count)]


def _log(model: Model, times: Sequence[Sequence[Decimal]], end: Decimal, rng: Rng) -> list[Row]:
    """Every value is 0. Of two samples that arrive together, the newer comes first."""
    rows = []
    for sensor, own in zip(model.sensors, times, strict=True):
        for time, delay in zip(own, _delays(sensor, len(own), rng), strict=True):
            rows.append((_SAMPLE, Row(time, min(time + delay, end), dict.fromkeys(sensor.outputs, 0.0))))
    instants = {Decimal(0), end, *(row.arrival for _, row in rows)}
    rows += [(_PROBE, Row(time, time, {})) for time in instants]
    if model.inputs:
        instants |= {row.time for _, row in rows}
        if model.dt:
            tick = exact(model.dt) / int(rng.choice([1, _ROWS_IN_A_STEP]))
            instants = {k * tick for k in range(int(end / tick) + 1)}
        rows += [(_INPUT, Row(time, time, {"u": 0.0})) for time in instants]
    return [row for _, row in sorted(rows, key=lambda item: (item[1].arrival, item[0], -item[1].time))]


def _with_other_sensors(model: Model, gains: Data, first: list[Decimal], end: Decimal, rng: Rng) -> list[Row]:
    others = [legal_times_until(rule_of(model, sensor, gains), rng, end) for sensor in model.sensors[1:]]
    return _log(model, [first, *others], end, rng)


def legal_log(model: Model, gains: Data, rng: Rng) -> Log:
    times = legal_times(rule_of(model, model.sensors[0], gains), rng, _SAMPLES)
    return _with_other_sensors(model, gains, times, times[-1], rng)


def illegal_logs(model: Model, gains: Data, rng: Rng) -> Iterator[tuple[str, Log, bool]]:
    """What is wrong with each, the log, and whether exported code is meant to notice it."""
    sensor = model.sensors[0]
    rule = rule_of(model, sensor, gains)
    for _ in range(3):
        fault, times, end = illegal_times(rule, rng, _max_delay(sensor))
        in_c = "in the middle" in fault and "losses" not in fault and not any(map(_max_delay, model.sensors))
        yield fault, _with_other_sensors(model, gains, times, end, rng), in_c
    gap = rule.ranges[0][1]
    usual = _with_other_sensors(model, gains, [gap * k for k in range(1, 9)], gap * 8, rng)
    third = next(row for row in usual if row.time == 3 * gap and sensor.outputs[0] in row.values)

    def with_third(changed: Row) -> Log:
        return sorted((changed if row is third else row for row in usual), key=lambda row: row.arrival)

    yield "a sample that is too late", with_third(third._replace(arrival=third.time + _max_delay(sensor) + gap)), False
    if len(sensor.outputs) > 1:
        yield "part of a sample", with_third(third._replace(values={sensor.outputs[0]: 0.0})), False
    if rule.step is not None:
        time = third.time - rule.step * Decimal("0.4")
        yield "a sample between two steps", with_third(third._replace(time=time, arrival=time)), False
