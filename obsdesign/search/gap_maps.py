"""The gap maps of a plant with one sensor, on gaps that a search or a design chooses."""

from __future__ import annotations

from collections.abc import Sequence

from ..kernel.arithmetic.base import Arithmetic
from ..kernel.gap_maps.steps import GapMap, flow_map
from ..kernel.gap_maps.timings import GapMaps
from ..kernel.rules import Range
from ..model.sampled import SampledSystem
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix


def gap_map(plant: SampledSystem, low: float, high: float, L: Matrix | None, arithmetic: Arithmetic) -> GapMap:
    """A gap and its sample, or with no gain the gap alone."""
    kept = None if L is None else plant.sensors[0].kept(L, arithmetic)
    return flow_map(plant.generator(arithmetic), low, high, arithmetic, kept, plant.dt)


def gap_maps(plant: SampledSystem, gaps: Sequence[Range]) -> list[GapMap]:
    """In floating point, for each of the fixed gains that may end one of these gaps."""
    return GapMaps(plant.error_system(FLOAT)).jumping(gaps)
