"""The error system of a switched plant: a mode for each of the plant's, and a jump for each transition."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.enclosed import Enclosed
from ...kernel.clocks import Clock
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.timings import graph_of
from ...kernel.lemmas.detection import PlantMode, SwitchedPlant, seen_dwell
from ...kernel.lemmas.residuals import Generator, Residual
from ...kernel.rules import Range
from ...kernel.system import AtEvent, ErrorSystem, Jump, Keep, Linear, Mode, Update
from ...numerics.linear import Matrix
from .spec import Exit, Gains, Settling, Switched


def closed_loop(spec: Switched, name: str, L: Matrix, arithmetic: Arithmetic) -> Enclosed:
    return arithmetic.minus_product(spec.modes[name].A, L, spec.modes[name].C)


def plant_of(spec: Switched) -> SwitchedPlant:
    """For the lemmas on detection and on residuals."""
    modes = {name: PlantMode(mode.A, spec.B(name), mode.C) for name, mode in spec.modes.items()}
    detection = spec.detection
    sizes = (detection.state_bound, detection.input_bound or 0.0) if detection else ()
    return SwitchedPlant(modes, *spec.noise, spec.timing.min_dwell, *sizes)


def residual_of(
    spec: Switched, mode: str, S: Matrix, proof: Settling, delay: float, arithmetic: Arithmetic
) -> Residual:
    assert spec.detection is not None
    return Residual(plant_of(spec), Generator(mode, S, proof.P, proof.decay_rate, spec.detection.Z0), delay, arithmetic)


def stay_system(
    spec: Switched,
    F: Mapping[str, Enclosed],
    exits: Iterable[tuple[Exit, Update]],
    stays: Range,
    arithmetic: Arithmetic,
) -> ErrorSystem:
    """e' = F e in each mode, for a time within `stays`. A mode that is known from the start may be left early."""
    clock = Clock(name="stay", gaps=[stays])
    return ErrorSystem(
        arithmetic,
        modes={name: Mode(A, can_last=math.isinf(stays[1])) for name, A in F.items()},
        clocks=[clock],
        jumps=[Jump(clock.name, update, source=way.source, target=way.to) for way, update in exits],
        start=AtEvent(may_leave_early=bool(spec.mode_measured) or len(spec.modes) == 1),
    )


def error_system(
    spec: Switched,
    gains: Gains,
    modes: Collection[str],
    arithmetic: Arithmetic,
    delay: float = 0.0,
    *,
    proof: bool = False,
) -> ErrorSystem:
    """The stays in `modes`, out of which no transition may lead. The observer sees each shortened by up to `delay`.

    A guard c·x + d takes the error to (I − K c) e. A `proof` with an error bound lets each stay last for ever.
    """
    F = {name: closed_loop(spec, name, gains.L[name], arithmetic) for name in modes}
    identity = np.eye(spec.sizes[0])
    longest = spec.proven_dwell if proof else spec.longest_dwell

    def update(way: Exit) -> Update:
        K = gains.guard_gain(way.source, way.guarded)
        return Keep() if K is None else Linear(arithmetic.minus_product(identity, K, spec.guard_row(way)))

    def matters(way: Exit, update: Update) -> bool:
        """A loop that changes nothing is only part of a stay, if stays have no end."""
        return way.source != way.to or isinstance(update, Linear) or math.isfinite(longest)

    exits = [(way, update(way)) for way in spec.exits if way.source in F]
    shortest = seen_dwell(spec.timing.min_dwell, delay)
    return stay_system(spec, F, [pair for pair in exits if matters(*pair)], (shortest, longest), arithmetic)


def graph(
    spec: Switched,
    gains: Gains,
    modes: Collection[str],
    arithmetic: Arithmetic,
    delay: float = 0.0,
    *,
    proof: bool = False,
) -> Graph:
    return graph_of(error_system(spec, gains, modes, arithmetic, delay, proof=proof))
