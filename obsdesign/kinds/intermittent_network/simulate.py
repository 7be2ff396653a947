"""The plant and the agents, each on its own timer, under the scenario's disturbances."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...numerics.exponential import Flow
from ...numerics.linear import Vector
from ...simulation.arc import Arc
from ...simulation.drive import drive
from ...simulation.linear import State
from ...simulation.schedules import Trial
from .disturbances import Bounded
from .observer import observer
from .spec import Disturbances, Gains, IntermittentNetwork


def _timers(
    spec: IntermittentNetwork, trial: Trial, scenario: Disturbances, rng: np.random.Generator
) -> Iterator[list[float]]:
    """When each agent's timer runs out. Unless a cycle fixes them, the agents start out of phase."""
    cycle, forced = trial.cycle, scenario.clock_skew is not None or scenario.timer_error is not None
    # Random dropouts take the place of the bounded ones, which would otherwise be counted twice.
    timing = spec.timing.model_copy(update={"max_dropouts": 0}) if scenario.dropout_rate else spec.timing
    for name, interval in zip(spec.agents, spec.intervals, strict=True):
        if cycle is not None and cycle.events and cycle.period:
            own = cycle.events[name]
            times = (k * cycle.period + time for k in itertools.count() for time in own)
            yield list(itertools.islice(itertools.takewhile(lambda t: t <= trial.duration, times), trial.most_events))
            continue
        gaps = trial.gaps([interval] if forced else timing.gaps(interval), rng)
        if forced:
            least = interval[1] / 100
            gaps = (
                max(gap + (scenario.timer_error or 0.0), least) / (1 - (scenario.clock_skew or 0.0)) for gap in gaps
            )
        yield trial.times(itertools.chain([next(gaps) * (1.0 if cycle else rng.uniform(0.01, 1))], gaps))


def simulate(spec: IntermittentNetwork, gains: Gains, trial: Trial) -> list[Arc]:
    scenario = (None if trial.nominal else spec.simulation) or Disturbances()
    agents, rng = observer(spec, gains), np.random.default_rng(trial.seed)
    n, count = len(spec.plant.A), len(spec.agents)
    timers, firing, covered = list(_timers(spec, trial, scenario, rng)), defaultdict(list), True
    end = trial.end(*timers)
    if trial.nominal:  # a large network is watched for a shorter time
        end = min([end, *sorted({time for times in timers for time in times})[20 * trial.most_events :][:1]])
    for i, (times, allowed) in enumerate(zip(timers, spec.gaps, strict=True)):
        delivered = [time for time in times if rng.random() >= scenario.dropout_rate and time <= end]
        covered &= bool(np.diff([0.0, *delivered, end]).max() <= allowed[-1][1] * (1 + 1e-9))
        for time in delivered:
            firing[time].append(i)
    perturbed = scenario.plant_perturbation is not None and scenario.plant_perturbation.any()
    A, p = spec.plant.A + (scenario.plant_perturbation if perturbed else 0), len(spec.output_names)
    bounded = Bounded(spec, A, rng) if spec.is_bounded and not trial.nominal else None
    plant = bounded or Flow(A)

    def row(x: Vector, fired: list[int]) -> Vector:
        values = agents.outputs @ x
        values[:p] += scenario.measurement_noise * rng.standard_normal(p) + (bounded.output_error(x) if bounded else 0)
        values[p + np.array(fired)] = 1.0
        return values

    def noisy_update(state: State, values: Vector) -> State:
        for i in np.flatnonzero(values[p:]):
            noise = np.zeros(len(state.z))
            noise[: n * count] = (
                scenario.communication_noise * rng.standard_normal(n * count) * np.repeat(np.arange(count) != i, n)
            )
            noise[: n * count] += bounded.on_estimates[i] if bounded else 0
            received = values[:p] + (bounded.on_outputs[i] if bounded else 0)
            updated = agents.update(state._replace(z=state.z + noise), np.append(received, np.eye(count)[i]))
            state = updated._replace(z=np.append(state.z[: n * count], updated.z[n * count :]))
        return state

    recorder = drive(
        agents,
        trial.start(scenario, n, count),
        n,
        list(firing.items()),
        trial.ticks(end),
        lambda x, _, duration: plant.apply(x, duration),
        row,
        update=noisy_update if scenario.communication_noise or bounded else None,
    )
    covered &= not (perturbed or scenario.measurement_noise or scenario.communication_noise)
    arc = recorder.arc(
        spec.plant.state_names, agents=tuple(spec.agents), known_from=0 if covered and not bounded else None
    )
    if not (bounded and covered):
        return [arc]
    own = zip(spec.agents, np.hsplit(arc.estimate, count), strict=True)  # a peak is about each agent by itself
    return [replace(arc, estimate=estimate, agents=(), label=name, disturbed=True) for name, estimate in own]
