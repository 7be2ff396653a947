"""The plant, the agents and their followers together."""

from __future__ import annotations

import numpy as np

from ...numerics.exponential import Flow
from ...numerics.linear import Vector, block_diagonal
from ...simulation.arc import Arc
from ...simulation.drive import drive
from ...simulation.linear import State
from ...simulation.schedules import Trial
from .observer import observer
from .spec import Gains, SampledNetwork


def simulate(spec: SampledNetwork, gains: Gains, trial: Trial) -> list[Arc]:
    A, n, names, agents = spec.plant.A, len(spec.plant.A), list(spec.agents), observer(spec, gains)
    state, estimate = trial.start(None if trial.nominal else spec.simulation, n, len(names))
    loops = [(name, spec.followers[name], f) for name, f in (gains.feedback or {}).items() if f.K_x is not None]
    # The world is the plant and the followers; these see the estimates move, so the observer flows along.
    closed = [follower.A + follower.B @ feedback.K_xi for _, follower, feedback in loops]
    joint, edges = block_diagonal(A, *closed, *agents.generators[: len(loops)]), np.cumsum([n, *map(len, closed)])
    for k, (name, follower, feedback) in enumerate(loops):
        column = edges[-1] + n * names.index(name)
        joint[edges[k] : edges[k + 1], column : column + n] = follower.B @ feedback.K_x
        state = np.append(
            state, np.zeros(len(follower.A)) if follower.initial_state is None else follower.initial_state
        )
    motion = Flow(joint)

    def flow(world: Vector, observed: State, duration: float) -> Vector:
        return motion.apply(np.append(world, observed.z) if loops else world, duration)[: len(world)]

    def tracking_errors(world: Vector, estimates: Vector) -> dict[str, float]:
        errors = {}
        for k, (name, follower, feedback) in enumerate(loops):
            (F, D, Y), xi = follower.error_matrices(n), world[edges[k] : edges[k + 1]]
            u = feedback.K_xi @ xi + np.asarray(feedback.K_x) @ estimates.reshape(-1, n)[names.index(name)]
            errors[f"{name}.tracking_error"] = float(np.linalg.norm(F @ xi + D @ u - Y @ world[:n]))
        return errors

    def row(world: Vector, _: object) -> Vector:
        return agents.outputs @ world[:n]

    times = trial.times(trial.gaps(spec.timing.gaps, np.random.default_rng(trial.seed)))
    events, ticks = [(time, True) for time in times], trial.ticks(trial.end(times))
    recorder = drive(agents, (state, estimate), n, events, ticks, flow, row, tracking_errors)
    return [recorder.arc(spec.plant.state_names, agents=tuple(names))]
