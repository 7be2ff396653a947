"""Proposes sporadic gains and certificates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...model.schedule import even_steps, filled, overlaps, ranges
from ...numerics.linear import Vector
from ...numerics.scaling import state_scales
from ...numerics.search import Aim, Search
from ...proof.steps import flow_map
from ...synthesis.problem import Noise, Piece
from ...synthesis.routes import find_certificate, find_gain
from ..base import Proposal
from .certificate import gap_maps
from .spec import Certificate, Gains, Sporadic


def _scales(spec: Sporadic) -> Vector:
    return state_scales(spec.plant.A, spec.plant.C, spec.timing.longest)


def propose(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    A, C, timing = spec.plant.A, spec.plant.C, spec.timing
    steps = even_steps(timing.interval[0], timing.longest, spec.gain_steps or 1)
    pieces = [
        Piece(flow_map(A, low, high), np.kron(pick, C)) for low, high, pick in overlaps(ranges(steps), timing.gaps)
    ]
    noise = None
    if spec.noise is not None:
        W, R = spec.noise.matrices(spec.plant)
        noise = Noise(W, np.kron(np.eye(len(steps)), R))
    for point in find_gain(pieces, _scales(spec), aim, search, spec.relaxation, noise):
        gains = Gains(L=point.L) if len(steps) == 1 else Gains(by_gap=filled(steps, point.L))
        certificate = Certificate(P=point.P, bounds_covariance=point.bounds_covariance or None)
        yield Proposal(gains, certificate, point.rate, point.proposed_by)


def certify(spec: Sporadic, gains: Gains, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    for point in find_certificate(gap_maps(spec, gains, spec.timing.gaps), _scales(spec), aim, search):
        yield Proposal(gains, Certificate(P=point.P), point.rate, point.proposed_by)
