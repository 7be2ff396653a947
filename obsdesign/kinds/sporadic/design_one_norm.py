"""Restates a design for noise with the certificate of the form with plant.C: one P, and a bound on the mean square."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...kernel.arithmetic.precision import NUMERICAL
from ...model.sampled import SampledSystem
from ...numerics.linear import Matrix, rounded
from ...numerics.search import Aim, GiveUp, Search
from ...search.gap_maps import gap_maps
from ...synthesis.accuracy import Bounds, decay_bound
from ...synthesis.one_sensor import PROGRAM_STATES
from ...synthesis.problem import Point, Problem
from ..base import Proposal
from .gains import Certificate, Gains
from .spec import Sporadic

_CLAIMED = 0.5  # of the rate that a covariance bound seems to prove; the mean square hardly depends on it


def with_one_norm(
    spec: Sporadic, found: Proposal[Gains, Certificate], aim: Aim, search: Search
) -> Iterator[Proposal[Gains, Certificate]]:
    """The same gains with ever plainer claims, of which the last is `found` itself."""
    plant = spec.sensed(found.gains)
    restated: list[Proposal[Gains, Certificate]] = []
    if spec.noise is not None and aim.polish and spec.has_plain_form(found.gains) and not plant.sensors[0].lossy:
        with contextlib.suppress(GiveUp, *NUMERICAL):
            for proposal in _restated(spec, plant, found, aim, search):
                restated.insert(0, proposal)
    yield from restated
    yield found


def _restated(
    spec: Sporadic, plant: SampledSystem, found: Proposal[Gains, Certificate], aim: Aim, search: Search
) -> Iterator[Proposal[Gains, Certificate]]:
    """First with one P, and then with `error_variance` too. Bounds for parts of the plant are sought anew for all."""
    first, *others = plant.parts()
    is_whole = not others and bool(first.sensors[0].name)
    decay = (found.certificate.decay or ())[0] if is_whole else decay_bound(plant, aim, search)
    if decay is None or not decay.decay_rate:
        return
    certificate = found.certificate.model_copy(update={"P": decay.P, "decay": None})
    found = replace(found, certificate=certificate, rate=decay.decay_rate)
    yield found
    if plant.dt or not plant.sensors[0].shortest or len(plant.A) > PROGRAM_STATES:
        return
    no_goals = np.full(len(plant.A), math.inf)
    bounds = certificate.std if is_whole else Bounds(plant, no_goals, aim.polish, search, decay.P).found
    if bounds and (P := bounds[0].P) is not None and (rate := _rate_in(P, spec, found.gains)) > 0:
        beside = Certificate(P=P, bounds_covariance=True, decay_rate=rounded(_CLAIMED * rate, 3, up=False))
        yield replace(found, certificate=certificate.model_copy(update={"for_noise": beside}))


def _rate_in(P: Matrix, spec: Sporadic, gains: Gains) -> float:
    """The rate at which the error seems to decay in the norm of P."""
    plant = spec.sensed(gains)
    problem = Problem.analysis(gap_maps(spec.sensed(gains), plant.sensors[0].gaps), plant.scales)
    no_gain = np.zeros((len(P), 0))
    return problem.rated(Point(no_gain, np.linalg.cholesky(P).T * plant.scales)).rate
