"""The gap maps of a plant with one sensor, on gaps that a search or a design chooses."""

from __future__ import annotations

from collections.abc import Sequence

from ..kernel.gap_maps.steps import GapMap
from ..kernel.gap_maps.timings import GapMaps
from ..kernel.rules import Range
from ..model.sampled import SampledSystem
from ..numerics.floats import FLOAT


def gap_maps(plant: SampledSystem, gaps: Sequence[Range]) -> list[GapMap]:
    """In floating point, for each of the fixed gains that may end one of these gaps."""
    return GapMaps(plant.error_system(FLOAT)).jumping(gaps)
