"""Constant gains: the gap map is (J − Ld Hd) exp((F − Lc Hc) v)."""

from __future__ import annotations

import math

import numpy as np

from ...model.spec import or_zeros
from ...numerics.linear import Matrix
from ...proof.arithmetic import FLOAT, Arithmetic
from ...proof.graph import Graph
from ...proof.steps import GapMap, flow_map
from ...simulation.linear import LinearObserver, Trigger, correction
from .gains import FlowJumpGains
from .spec import Hybrid


def constant_gains(spec: Hybrid, gains: FlowJumpGains) -> tuple[Matrix, Matrix]:
    plant = spec.plant
    return or_zeros(gains.Lc, *plant.flow_output.T.shape), or_zeros(gains.Ld, *plant.jump_output.T.shape)


def gap_map(spec: Hybrid, gains: FlowJumpGains, arithmetic: Arithmetic = FLOAT) -> GapMap:
    plant, (Lc, Ld), identity = spec.plant, constant_gains(spec, gains), np.eye(len(spec.plant.F))
    return GapMap(
        arithmetic.minus_product(plant.J, Ld, plant.jump_output),
        arithmetic.minus_product(plant.F, Lc, plant.flow_output),
        identity,
        *spec.timing.interval,
        from_identity=np.array_equal(plant.J, identity) and not Ld.any(),
        copies=1,
    )


def graph(spec: Hybrid, gains: FlowJumpGains, arithmetic: Arithmetic) -> Graph:
    M = gap_map(spec, gains, arithmetic)
    flowing = flow_map(M.generator, 0.0, M.high)
    return Graph.loops([M], [M.on(0.0, M.high)], [flowing], flowing if math.isfinite(M.high) else None)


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
