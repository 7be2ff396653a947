"""Plant and observer together, with jumps from a schedule or from a guard on the state."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ... import limits
from ...model.spec import signal
from ...numerics.integration import IntegrationFailed, integrate
from ...numerics.linear import Vector
from ...simulation.arc import Arc, Recorder, Stop
from ...simulation.schedules import Trial
from .gains import Gains
from .laws import law
from .spec import Hybrid, HybridScenario

NOMINAL_JUMPS = 14
_PILE_UP = 1e-6  # of the time scale: three flows in a row this short end the run


def simulate(spec: Hybrid, gains: Gains, trial: Trial) -> list[Arc]:
    scenario = (None if trial.nominal else spec.simulation) or HybridScenario()
    plant, observer, n, Hc = spec.plant, law(spec, gains), len(spec.plant.F), spec.plant.flow_output

    def formulas(key: str) -> Callable[[float, Vector], Vector]:
        if (texts := getattr(scenario, key)) is None:
            return lambda time, world: np.zeros(n)
        function = signal(("simulation", key), texts, spec.formula_names())
        return lambda time, world: function(time, np.append(world[:n], Hc @ world[:n]))

    flow_input, jump_input = formulas("input"), formulas("jump_input")
    guard = formulas("guard") if scenario.guard and trial.cycle is None else None

    def plant_state(world: Vector) -> Vector:
        """A plant at rest stays there exactly: an unstable one would blow up the integrator's rounding."""
        return world[:n] if moving else np.zeros(n)

    def change(time: float, world: Vector) -> Vector:
        u, state = flow_input(time, world), plant_state(world)
        return np.concatenate([plant.F @ state + u, observer.derivative(world[n:], Hc @ state, u, time - last_jump)])

    jumps = [] if guard else trial.times(trial.gaps([spec.sampled_interval], np.random.default_rng(trial.seed)))
    end = jumps[NOMINAL_JUMPS - 1] if trial.nominal and len(jumps) >= NOMINAL_JUMPS else trial.duration
    x, estimate = trial.start(scenario, n)
    (z, memory), recorder, ticks = observer.start(estimate), Recorder(), trial.ticks(end)
    # Once a plant has grown a millionfold, x − x̂ is mostly rounding, and a nominal run has nothing more to show.
    ceiling = 1e6 * np.abs(x / observer.scales).max() if trial.nominal else 0.0
    outgrown = (
        (lambda time, world: np.abs(world[:n] / observer.scales).max(keepdims=True) - ceiling) if ceiling else None
    )
    moving = bool(x.any() or scenario.input or scenario.jump_input)
    # At rest the estimate is the error itself, no difference of large numbers, and fewer digits will do.
    coarse = 1000.0 if trial.nominal and not moving else 1.0
    now = last_jump = 0.0
    lengths, reach = list[float](), spec.time_scale / 10
    recorder.add(now, x, z[:n])
    while now < end and recorder.stop is Stop.FINISHED:
        # After a guard fires the next flow may be short, so it is first followed in small steps.
        target = min(end, now + reach if guard else jumps[len(lengths)] if len(lengths) < len(jumps) else end)
        size = max(
            np.abs(x / observer.scales).max(), np.abs(z[:n] / observer.scales).max(), 1e-200 if trial.nominal else 1e-3
        )
        tolerance = np.append(1e-13 * size * observer.scales, observer.tolerance(z, size))
        try:
            stretch = integrate(
                change,
                np.append(x, z),
                now,
                target,
                tolerance * coarse,
                ticks,
                guard or outgrown,
                reach / 20 if guard else math.inf,
                relative=1e-10 * coarse,
                deadline=trial.deadline,
            )
        except (IntegrationFailed, np.linalg.LinAlgError):
            recorder.stop = Stop.INTEGRATION_FAILED
            break
        now, x, z, reach = stretch.time, plant_state(stretch.end), stretch.end[n:], min(2 * reach, spec.time_scale)
        if not all(
            recorder.add(time, plant_state(world), world[n : 2 * n])
            for time, world in [*stretch.samples, (now, stretch.end)]
        ):
            break
        if outgrown and stretch.guard is not None:
            break
        if stretch.guard is not None or (len(lengths) < len(jumps) and now == jumps[len(lengths)]):
            lengths.append(now - last_jump)
            u, last_jump, reach = jump_input(now, x), now, max(lengths[-1], _PILE_UP * spec.time_scale / 10)
            (z, memory), x = observer.jump(z, memory, lengths[-1], plant.jump_output @ x, u), plant.J @ x + u
            recorder.jumps += 1
            recorder.add(now, x, z[:n])
            if guard and len(lengths) >= 3 and max(lengths[-3:]) < _PILE_UP * spec.time_scale:
                recorder.stop = Stop.JUMPS_PILE_UP
            elif len(lengths) >= limits.SIMULATION_EVENTS:
                recorder.stop = Stop.TOO_MANY_EVENTS
    low, high = spec.timing.interval
    covered = min(lengths[1:], default=low) >= low * (1 - 1e-9) and max([*lengths, now - last_jump]) <= high * (
        1 + 1e-9
    )
    return [recorder.arc(plant.state_names, known_from=0 if covered else None)]
