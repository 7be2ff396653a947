"""Proposes sporadic gains and certificates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.schedule import even_steps, filled, overlaps, ranges
from ...numerics.linear import Vector
from ...numerics.scaling import state_scales
from ...numerics.search import Aim, Search
from ...proof.steps import flow_map
from ...synthesis.problem import Noise, Piece
from ...synthesis.routes import find_certificate, find_gain
from ..base import Proposal
from . import design_accuracy
from .certificate import gap_maps
from .gains import ONLY_SENSOR, Certificate, Gains
from .spec import Sporadic

_WORTH_A_WORD = 1.15  # the cost of one gain, from which the result points to a table


def _scales(spec: Sporadic) -> Vector:
    return state_scales(spec.plant.A, spec.matrices[1], spec.time_scale)


def propose(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    for found in _proposals(spec, aim, search):
        if spec.noise is not None and not spec.is_kalman and aim.polish and found.rate >= aim.rate:
            found = replace(found, gains=design_accuracy.with_recovery(spec, found.gains, search))
        yield found


def _advise_a_table(spec: Sporadic, search: Search) -> None:
    """A spec in the form with plant.C gets one gain unless it asks for more."""
    if (costs := design_accuracy.cost_of_one_gain(spec)).max() > _WORTH_A_WORD:
        state, cost, usual = spec.state_names[costs.argmax()], costs.max(), spec.sensed().sensors[0].usual
        size = f"about {cost:.2g} times" if cost < 100 else "many times"
        note = (
            f"On gaps of {usual:.3g}, one gain for the whole interval leaves `{state}` with {size} the Kalman filter's "
            "error. `gain_steps: auto` designs a table of gains by gap, to suit timing.usual_gap."
        )
        search.troubles.extend([note] * (note not in search.troubles))


def _proposals(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    if spec.noise and aim.polish and not (spec.is_kalman or spec.sensors or spec.gain_steps or aim.fastest):
        _advise_a_table(spec, search)
    if spec.is_kalman:
        yield design_accuracy.kalman(spec, None, aim, search)
    elif spec.sensors is not None or spec.goal.std or spec.gain_steps == "auto":
        yield design_accuracy.fixed(spec, aim, search)
    else:
        # A sample that sees only part of the state cannot contract over a gap of 0; a holdoff then helps.
        sensor = spec.all_sensors[ONLY_SENSOR]
        needs_holdoff = sensor.interval[0] == 0 and not spec.gain_steps and not aim.fastest
        if not needs_holdoff or np.linalg.matrix_rank(sensor.C * _scales(spec)) == len(spec.plant.A):
            yield from _with_std(spec, _by_gap_map(spec, aim, search), aim, search)
        if needs_holdoff:
            yield design_accuracy.fixed(spec, aim, search)


def _with_std(
    spec: Sporadic, proposals: Iterator[Proposal[Gains, Certificate]], aim: Aim, search: Search
) -> Iterator[Proposal[Gains, Certificate]]:
    for found in proposals:
        if found.rate > aim.rate and found.certificate.P is not None:
            std = design_accuracy.std_bounds(spec, found.gains, found.certificate.P, aim, search)
            found = replace(found, certificate=found.certificate.model_copy(update={"std": std}))
        yield found


def _by_gap_map(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    A, C, timing = spec.plant.A, spec.matrices[1], spec.all_sensors[ONLY_SENSOR]
    steps = even_steps(timing.interval[0], timing.longest, int(spec.gain_steps or 1))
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
    if spec.is_kalman:
        yield design_accuracy.kalman(spec, gains, aim, search)
    elif not spec.has_plain_form(gains):
        yield design_accuracy.certify(spec, gains, aim, search)
    else:
        points = find_certificate(gap_maps(spec, gains, spec.all_sensors[ONLY_SENSOR].gaps), _scales(spec), aim, search)
        proposals = (Proposal(gains, Certificate(P=point.P), point.rate, point.proposed_by) for point in points)
        yield from _with_std(spec, proposals, aim, search)
