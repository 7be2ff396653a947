"""Proposes the certificates for any error system with one mode and linear jumps, from that system alone."""

from __future__ import annotations

import math
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from ..kernel.clocks import Clock
from ..kernel.system import PROCESS, ErrorSystem, Linear
from ..model.bounds import Bound, PeakBound, PeakTerm
from ..model.sampled import Disturbed, Lossy, SampledSystem, Sensor
from ..numerics.floats import plain
from ..numerics.linear import Matrix, block_diagonal
from ..numerics.search import Aim, GiveUp, Search
from .accuracy import Bounds, decay_bound
from .peaks import PeakBounds


class Storages(NamedTuple):
    """For the decay; for the variances if the system has noise; and for the peaks if it has bounds."""

    decay: Bound
    std: tuple[Bound, ...] | None
    peak: tuple[PeakBound, ...] | None


def storages(system: ErrorSystem, aim: Aim, search: Search) -> Storages:
    """For a system in floating point. Raises `GiveUp` if one is not found."""
    plant = _as_sampled(system)
    no_goals = np.full(system.error_size, math.inf)
    if (decay := decay_bound(plant, aim, search)) is None:
        raise GiveUp("the error is not shown to decay")
    std = peak = None
    if system.noise is not None and aim.polish:
        std = tuple(Bounds(plant, no_goals, aim.polish, search, decay.P).found)
        if not std:
            raise GiveUp("no bound was found on the standard deviations")
    if system.bounds is not None and aim.polish:
        found = PeakBounds(_as_disturbed(system, plant), no_goals, aim.polish, search, decay.P)
        if not np.isfinite(found.peaks).all():
            raise GiveUp("no bound was found on the peaks")
        peak = tuple(_without_exact_outputs(bound, system.error_size) for bound in found.found)
    return Storages(decay, std, peak)


def _as_sampled(system: ErrorSystem) -> SampledSystem:
    """The proposers think in sensors and gains, so each jump is written as I − L C.

    The sensor measures the whole state exactly, with the gain I − J. Its other outputs are noise, with the gain D.
    """
    n, noise = system.error_size, system.noise
    if len(system.modes) > 1 or system.mode.output is not None:
        raise GiveUp("certificates are proposed for an error system with one mode, whose state is the error")
    sensors = []
    for clock in system.clocks:
        gains = [(gaps, _gain(jump.update, n)) for gaps, jump in system.table(clock)]
        inputs = gains[0][1].shape[1] - n
        R = np.zeros((inputs, inputs)) if noise is None else noise.measurement[clock.name]
        timing = {field.name: getattr(clock, field.name) for field in fields(Clock)}
        timing["lossy"] = clock.lossy and Lossy(clock.lossy.at_most, clock.lossy.in_any, clock.lossy.gaps)
        sensors.append(Sensor(C=np.eye(n + inputs, n), R=block_diagonal(np.zeros((n, n)), R), gains=gains, **timing))
    W = np.zeros((n, n)) if noise is None else noise.process
    return SampledSystem(plain(system.mode.A), W, sensors, tuple(range(n)), system.time_base.dt)


def _gain(update: object, n: int) -> Matrix:
    if not isinstance(update, Linear):
        raise GiveUp("certificates are proposed for an error system whose jumps are linear")
    return np.hstack([np.eye(n) - plain(update.J), np.zeros((n, 0)) if update.D is None else update.D])


def _as_disturbed(system: ErrorSystem, plant: SampledSystem) -> Disturbed:
    assert system.bounds is not None
    exact = np.zeros(system.error_size)
    sizes = {key: own if key is PROCESS else np.append(exact, own) for key, own in system.bounds.sizes.items()}
    return Disturbed(plant.noiseless(), system.bounds.G, sizes)


def _without_exact_outputs(bound: PeakBound, n: int) -> PeakBound:
    def for_the_system(term: PeakTerm) -> PeakTerm:
        weights = term.measurement and {name: own[n:] for name, own in term.measurement.items()}
        return PeakTerm.parse(dict(term) | {"measurement": weights})

    return PeakBound(terms=tuple(map(for_the_system, bound.terms)))
