"""Constant gains: the gap map is (J − Ld Hd) exp((F − Lc Hc) v)."""

from __future__ import annotations

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.clocks import Clock
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.steps import GapMap
from ...kernel.gap_maps.timings import GapMaps, graph_of
from ...kernel.system import ErrorSystem, Jump, Keep, Linear, Mode
from ...model.spec import or_zeros
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix
from ...simulation.linear import LinearObserver, Trigger, correction
from .gains import FlowJumpGains
from .spec import Hybrid


def constant_gains(spec: Hybrid, gains: FlowJumpGains) -> tuple[Matrix, Matrix]:
    plant = spec.plant
    return or_zeros(gains.Lc, *plant.flow_output.T.shape), or_zeros(gains.Ld, *plant.jump_output.T.shape)


def error_system(spec: Hybrid, gains: FlowJumpGains, arithmetic: Arithmetic) -> ErrorSystem:
    """e' = (F − Lc Hc) e in a flow, and e⁺ = (J − Ld Hd) e at a jump."""
    plant = spec.plant
    Lc, Ld = constant_gains(spec, gains)
    flow = Mode(arithmetic.minus_product(plant.F, Lc, plant.flow_output))
    changes_nothing = np.array_equal(plant.J, np.eye(len(plant.J))) and not Ld.any()
    update = Keep() if changes_nothing else Linear(arithmetic.minus_product(plant.J, Ld, plant.jump_output), Ld)
    clock = Clock(name="jump", gaps=[spec.timing.interval])
    return ErrorSystem(arithmetic, {None: flow}, [clock], [Jump(clock.name, update)])


def gap_map(spec: Hybrid, gains: FlowJumpGains) -> GapMap:
    """In floating point."""
    return GapMaps(error_system(spec, gains, FLOAT)).jumping([spec.timing.interval])[0]


def graph(spec: Hybrid, gains: FlowJumpGains, arithmetic: Arithmetic) -> Graph:
    return graph_of(error_system(spec, gains, arithmetic))


def observer(spec: Hybrid, gains: FlowJumpGains) -> LinearObserver:
    """z = (x̂, y_c, u_c); the last two are held from row to row."""
    plant, (Lc, Ld) = spec.plant, constant_gains(spec, gains)
    (pc, n), pd, identity = plant.flow_output.shape, len(plant.jump_output), np.eye(len(plant.F))
    size, marker, own = 2 * n + pc, pc + pd, np.arange(n)
    generator = np.vstack([np.hstack([plant.F - Lc @ plant.flow_output, Lc, identity]), np.zeros((n + pc, size))])
    jump = Trigger(any_of=tuple(range(pc, marker + 1)))
    corrections = [correction(jump, own, (own, plant.J - identity))]
    for k in range(pd):
        corrections.append(
            correction(
                Trigger((pc + k,)), own, (own, -Ld[:, [k]] @ plant.jump_output[[k]]), ([size + pc + k], Ld[:, [k]])
            )
        )
    for i, channel in enumerate(range(marker + 1 + n, marker + 1 + 2 * n)):
        corrections.append(correction(Trigger((channel,), jump.any_of), own[[i]], ([size + channel], np.ones((1, 1)))))
    return LinearObserver(
        channels=plant.channels,
        estimates=plant.state_names,
        generators=(generator,),
        corrections=tuple(corrections),
        timers={"jump": [spec.timing.interval]},
        triggers={"jump": jump},
        outputs=np.vstack([plant.flow_output, plant.jump_output, np.zeros((2 * n + 1, n))]),
        held={c: n + c for c in range(pc)} | {marker + 1 + i: n + pc + i for i in range(n)},
        markers=(marker,),
        optional=frozenset(plant.channels[marker if pd else marker + 1 :]),
    )
