"""Proposes sporadic gains and certificates."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...kernel.arithmetic.precision import NUMERICAL
from ...kernel.clocks import ANY_SIZE
from ...kernel.gap_maps.steps import flow_map
from ...kernel.gap_maps.timings import graph_of
from ...model.schedule import GainStep, filled, ranges
from ...numerics.floats import FLOAT
from ...numerics.linear import Vector
from ...numerics.search import Aim, GiveUp, Search
from ...search.attained import Attained
from ...search.gap_maps import gap_maps
from ...synthesis.fallbacks import in_turn
from ...synthesis.problem import Noise, Piece
from ...synthesis.routes import find_certificate, find_gain
from ...synthesis.tables import equal_steps
from ..base import Proposal
from ..design_lifting import lifted
from . import design_accuracy
from .clocks import as_dated, clock_of
from .design_envelope import tightened as tightened
from .design_one_norm import with_one_norm
from .gains import Certificate, Gains
from .spec import Sporadic

_WORTH_A_WORD = 1.15  # the cost of one gain, from which the result points to a table
_POOR = 1.1  # the convex program's standard deviation over that of Kalman gains, from which those go first
_EFFORT = 0.1  # of a full search for the worst timing, to compare two designs

Proposals = Iterator[Proposal[Gains, Certificate]]


def propose(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    if spec.is_kalman:
        yield design_accuracy.kalman(spec, None, aim, search)
        return
    recovers = spec.noise is not None and not clock_of(spec)
    spec = as_dated(spec)
    for found in _proposals(spec, aim, search):
        if recovers and aim.polish and found.rate >= aim.rate:
            found = replace(found, gains=design_accuracy.with_recovery(spec, found.gains, search))
        yield found


def _advise_a_table(spec: Sporadic, search: Search) -> None:
    """A spec in the form with plant.C gets one gain unless it asks for more."""
    if (costs := design_accuracy.cost_of_one_gain(spec, search)).max() > _WORTH_A_WORD:
        state, cost, usual = spec.state_names[costs.argmax()], costs.max(), spec.sensed().sensors[0].usual
        size = f"about {cost:.2g} times" if cost < 100 else "many times"
        note = (
            f"On gaps of {usual:.3g}, one gain for the whole interval leaves `{state}` with {size} the Kalman filter's "
            "error. `gain_steps: auto` designs a table of gains by gap, to suit timing.usual_gap."
        )
        search.troubles.extend([note] * (note not in search.troubles))


def _proposals(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    if spec.noise and aim.polish and not (spec.sensors or spec.gain_steps or aim.fastest):
        _advise_a_table(spec, search)
    if spec.sensors is not None or spec.goal.std or spec.goal.peak or spec.gain_steps == "auto":
        yield from design_accuracy.fixed(spec, aim, search)
    else:
        yield from in_turn(_routes(spec, aim, search))


def _routes(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposals]:
    """For the form with plant.C. Where it can, a design for noise or peaks is that of the form with `sensors`."""
    plant = spec.sensed()
    (sensor,) = plant.sensors
    one_gain = spec.gain_steps in (None, 1)
    least_error = not aim.fastest and spec.relaxation == "adaptive"
    # A sample that sees only part of the state cannot contract over a gap of 0; a holdoff then helps.
    needs_holdoff = sensor.shortest == 0 and not spec.gain_steps and not aim.fastest
    sees_all = np.linalg.matrix_rank(sensor.C * plant.scales) == len(plant.A)
    if spec.noise is None:
        accuracy_first = not spec.gain_steps and (spec.is_bounded or bool(sensor.lossy))
    else:
        # Where the convex program needs no holdoff, it goes first, so that the observer stays a plain gain.
        adds_holdoff = sensor.shortest == 0 and sees_all
        special = spec.gain_pattern is not None or bool(sensor.lossy)
        accuracy_first = one_gain and (special or (aim.polish and not adds_holdoff))
    accuracy_first = accuracy_first and least_error
    if accuracy_first:
        yield _for_accuracy(spec, aim, search)
    if sees_all or not needs_holdoff:
        proposals = _by_gap_map(spec, aim, search)
        if spec.noise is not None and least_error and aim.polish and not accuracy_first:
            proposals = _against_kalman_gains(spec, proposals, aim, search)
        yield _with_bounds(spec, proposals, aim, search)
    if not accuracy_first and (needs_holdoff or sensor.lossy):
        yield _for_accuracy(spec, aim, search)


def _for_accuracy(spec: Sporadic, aim: Aim, search: Search) -> Proposals:
    for found in design_accuracy.fixed(spec, aim, search):
        yield from with_one_norm(spec, found, aim, search)


def _against_kalman_gains(spec: Sporadic, proposals: Proposals, aim: Aim, search: Search) -> Proposals:
    """The convex program cannot resolve a gain that is very small. Kalman gains on the same steps then go first."""

    def attained(found: Proposal[Gains, Certificate]) -> Vector:
        return np.sqrt(Attained(spec.sensed(found.gains), search, _EFFORT).variances)

    first = next(proposals, None)
    steps = equal_steps(spec.sensed().sensors[0], int(spec.gain_steps or 1))
    better: list[Proposal[Gains, Certificate]] = []
    with contextlib.suppress(GiveUp, *NUMERICAL):
        if len(steps) > 1:
            rival = design_accuracy.table(spec, aim, search, steps)
        else:
            rival = design_accuracy.one_gain_each(spec, aim, search)
        if first is None or not first.rate > aim.rate or _is_poor(attained(first), attained(rival)):
            better = list(with_one_norm(spec, rival, aim, search))
    yield from better
    if first is not None:
        yield first
        yield from proposals


def _is_poor(std: Vector, rival: Vector) -> bool:
    """Whether the rival gains clearly more on some state than it loses on any."""
    ratios = std[rival > 0] / rival[rival > 0]
    return len(ratios) > 0 and ratios.max() * min(ratios.min(), 1.0) > _POOR


def _with_bounds(
    spec: Sporadic, proposals: Iterator[Proposal[Gains, Certificate]], aim: Aim, search: Search
) -> Iterator[Proposal[Gains, Certificate]]:
    for found in proposals:
        meets_rate = found.rate > aim.rate or (found.exact and found.rate == aim.rate)
        if meets_rate and found.certificate.std is None:
            more = design_accuracy.further_bounds(spec, found.gains, found.certificate.P, aim, search)
            found = replace(found, certificate=found.certificate.model_copy(update=more))
        yield found


def _by_gap_map(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    plant = spec.sensed()
    (sensor,) = plant.sensors
    spans = equal_steps(sensor, int(spec.gain_steps or 1))
    # Each step's L picks that step's block out of one wide gain.
    steps = [GainStep(up_to=high, L=np.eye(len(spans))[:, [k]]) for k, (_, high) in enumerate(spans)]
    picks = replace(sensor, gains=ranges(steps)).pieces_of(sensor.gaps)
    pieces = [
        Piece(flow_map(plant.A, a, b, FLOAT, dt=plant.dt), np.kron(np.asarray(pick), sensor.C)) for a, b, pick in picks
    ]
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
        points = find_certificate(gap_maps(spec.sensed(gains), plant.sensors[0].gaps), plant.scales, aim, search)
        routes: list[Proposals] = [(Proposal(gains, Certificate(P=x.P), x.rate, x.proposed_by) for x in points)]
        if not plant.sensors[0].can_overtake:
            graph = graph_of(spec.sensed(gains).error_system(FLOAT))
            routes.append(lifted(Certificate, gains, graph, aim, spec.time_scale, search))
        yield from in_turn(_with_bounds(spec, route, aim, search) for route in routes)
