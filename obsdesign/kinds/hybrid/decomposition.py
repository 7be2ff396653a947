"""The spec and the gains of the methods `decomposition`, `kkl` and `kalman`, as the kernel's lemmas take them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.gap_maps.graph import Graph
from ...kernel.lemmas.decomposition import Steps
from ...kernel.lemmas.immersion import Filter
from ...kernel.lemmas.information import Forgetting
from ...kernel.lemmas.split import Blocks, HybridPlant, Split
from ...model.schedule import clear_of_edges
from ...model.spec import or_zeros
from ...numerics.floats import FLOAT, plain
from ...numerics.linear import norm
from ...search.split_flow import ErrorFlow
from .gains import DecompositionGains, KalmanGains, KKLGains, SplitGains
from .spec import Hybrid

_TRUE_DECOMPOSITION = 1e-8  # residual blocks above this share make the closed form useless for searches


def plant_of(spec: Hybrid) -> HybridPlant:
    plant = spec.plant
    return HybridPlant(plant.F, plant.J, plant.flow_output, plant.jump_output, spec.timing.interval)


def split_of(spec: Hybrid, gains: SplitGains) -> Split:
    D_o, D_no = spec.bases(gains)
    seen, unseen = D_o.shape[1], D_no.shape[1]
    at_jumps = gains if isinstance(gains, DecompositionGains) else DecompositionGains()
    return Split(
        D_o,
        D_no,
        forgetting=gains.forgetting or 0.0,
        P0=gains.P0,
        unit=np.eye(seen) if gains.P0 is None else plain(FLOAT.metric(gains.P0, "gains.P0").inverse),
        Rc=gains.Rc,
        weight_slope=gains.weight_slope,
        K_no=or_zeros(at_jumps.K_no, unseen, seen),
        jump_gains=at_jumps.jump_gains(unseen, len(spec.plant.jump_output)),
    )


def filter_of(spec: Hybrid, gains: KKLGains) -> Filter:
    size, (D_o, D_no) = len(gains.A), spec.bases(gains)
    return Filter(
        gains.gamma,
        gains.A,
        B_d=or_zeros(gains.B_d, size, len(spec.plant.jump_output)),
        B_o=or_zeros(gains.B_o, size, D_o.shape[1]),
        T0=or_zeros(gains.T0, size, D_no.shape[1]),
    )


def forgetting_of(gains: KalmanGains) -> Forgetting:
    return Forgetting(gains.forgetting, gains.gamma, gains.P0, gains.Rc, gains.weight_slope, gains.Rd)


def float_blocks(spec: Hybrid, gains: SplitGains) -> Any:
    """`Blocks` whose matrices are plain arrays."""
    return Blocks(plant_of(spec), split_of(spec, gains), FLOAT)


def is_true_split(blocks: Any, time_scale: float) -> bool:
    """Whether those of `float_blocks` that should be zero hold no more than rounding."""
    return bool(
        blocks.flow_residual <= _TRUE_DECOMPOSITION * (norm(blocks.F_o) + norm(blocks.F_n) + 1 / time_scale)
        and blocks.output_residual <= _TRUE_DECOMPOSITION * norm(blocks.source)
    )


def graph(spec: Hybrid, gains: DecompositionGains, arithmetic: Arithmetic) -> Graph:
    split = split_of(spec, gains)
    split.require_weights(arithmetic)
    blocks = Blocks(plant_of(spec), split, arithmetic)
    return Steps(blocks, ErrorFlow(blocks)).graph()


def witness_graph(spec: Hybrid, gains: DecompositionGains, arithmetic: Arithmetic) -> Graph:
    """Each gap map on the flow lengths at which the observer surely uses its gain. Empty if they are of no use."""
    try:
        blocks = Blocks(plant_of(spec), split_of(spec, gains), arithmetic)
    except Unproven:
        if arithmetic is not FLOAT:
            raise
        return Graph(())
    if arithmetic is FLOAT and not is_true_split(blocks, spec.time_scale):
        return Graph(())
    steps, pieces = Steps(blocks, ErrorFlow(blocks)), clear_of_edges(blocks.jump_gains, [spec.timing.interval])
    return Graph.loops(steps.whole_flow(low, high, blocks.jump(L)) for low, high, L in pieces)
