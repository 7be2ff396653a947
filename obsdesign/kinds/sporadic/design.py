"""Proposes sporadic gains and certificates."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.schedule import even_steps, filled, ranges
from ...numerics.search import Aim, GiveUp, Search
from ...proof.arithmetic import FLOAT
from ...proof.sensing import ANY_SIZE
from ...proof.steps import flow_map
from ...synthesis.problem import Noise, Piece
from ...synthesis.routes import find_certificate, find_gain
from ..base import Proposal
from ..design_lifting import lifted
from . import design_accuracy
from .clocks import as_dated, clock_of
from .design_envelope import tightened as tightened
from .envelope import can_overtake, gap_maps, timing_graph
from .gains import Certificate, Gains
from .spec import Sporadic

_WORTH_A_WORD = 1.15  # the cost of one gain, from which the result points to a table


def propose(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    recovers, spec = spec.noise is not None and not (spec.is_kalman or clock_of(spec)), as_dated(spec)
    for found in _proposals(spec, aim, search):
        if recovers and aim.polish and found.rate >= aim.rate:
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
    elif spec.sensors is not None or spec.goal.std or spec.goal.peak or spec.gain_steps == "auto":
        yield design_accuracy.fixed(spec, aim, search)
    else:
        # A sample that sees only part of the state cannot contract over a gap of 0; a holdoff then helps.
        (sensor,), plain = spec.sensed().sensors, spec.gain_steps or aim.fastest or spec.relaxation != "adaptive"
        needs_holdoff = sensor.shortest == 0 and not spec.gain_steps and not aim.fastest
        special = spec.is_bounded if spec.noise is None else spec.gain_pattern is not None
        if first := not plain and (special or bool(sensor.lossy)):
            with contextlib.suppress(GiveUp, np.linalg.LinAlgError):
                yield design_accuracy.fixed(spec, aim, search)
        if not needs_holdoff or np.linalg.matrix_rank(sensor.C * spec.sensed().scales) == len(spec.plant.A):
            yield from _with_bounds(spec, _by_gap_map(spec, aim, search), aim, search)
        if not first and (needs_holdoff or sensor.lossy):
            yield design_accuracy.fixed(spec, aim, search)


def _with_bounds(
    spec: Sporadic, proposals: Iterator[Proposal[Gains, Certificate]], aim: Aim, search: Search
) -> Iterator[Proposal[Gains, Certificate]]:
    for found in proposals:
        if found.rate > aim.rate or (found.exact and found.rate == aim.rate):
            more = design_accuracy.further_bounds(spec, found.gains, found.certificate.P, aim, search)
            found = replace(found, certificate=found.certificate.model_copy(update=more))
        yield found


def _by_gap_map(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    plant = spec.sensed()
    (sensor,), count = plant.sensors, int(spec.gain_steps or 1)
    steps = even_steps(sensor.shortest, sensor.longest, count)
    picks = replace(sensor, gains=ranges(steps)).pieces_of(sensor.gaps)
    pieces = [Piece(flow_map(plant.A, a, b, dt=plant.dt), np.kron(np.asarray(pick), sensor.C)) for a, b, pick in picks]
    noise = None if spec.noise is None else Noise(plant.W, np.kron(np.eye(len(steps)), sensor.R))
    free = None if sensor.free is None else np.tile(sensor.free, len(steps))
    for point in find_gain(pieces, plant.scales, aim, search, spec.relaxation, noise, free=free, gentle=aim.gentle):
        gains = Gains(L=point.L) if len(steps) == 1 else Gains(by_gap=filled(steps, point.L))
        certificate = Certificate(P=point.P, bounds_covariance=(point.bounds_covariance and not plant.dt) or None)
        yield Proposal(gains, certificate, point.rate, point.proposed_by)


def certify(spec: Sporadic, gains: Gains, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    spec = as_dated(spec)
    plant = spec.sensed()
    if spec.is_kalman:
        yield design_accuracy.kalman(spec, gains, aim, search)
    elif not spec.has_plain_form(gains) or plant.sensors[0].window(ANY_SIZE):
        yield design_accuracy.certify(spec, gains, aim, search)
    else:
        points = find_certificate(gap_maps(spec, gains, plant.sensors[0].gaps), plant.scales, aim, search)
        proposals = (Proposal(gains, Certificate(P=point.P), point.rate, point.proposed_by) for point in points)
        yield from _with_bounds(spec, proposals, aim, search)
        if not can_overtake(spec):
            found = lifted(Certificate, gains, timing_graph(spec, gains, FLOAT), aim, spec.time_scale, search)
            yield from _with_bounds(spec, found, aim, search)
