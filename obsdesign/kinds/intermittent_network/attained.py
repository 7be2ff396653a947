"""The peaks that disturbances attain on a few timings. It uses no certificate, and so checks them."""

from __future__ import annotations

import itertools

import numpy as np

from ...numerics.exponential import Flow
from ...numerics.floats import FLOAT, plain
from ...numerics.linear import Vector
from ...numerics.search import Search
from ...simulation.schedules import Trial
from .dynamics import loop
from .schedules import Schedules
from .sources import sources
from .spec import Gains, IntermittentNetwork

LARGEST = 60  # estimates up to which they are sought
_MEMORY = 6.0  # time constants, after which a disturbance hardly counts
_MOST_EVENTS = 600  # of all agents together


def peaks_found(spec: IntermittentNetwork, gains: Gains, rate: float, search: Search) -> Vector:
    """Backwards from the end of a run, each source takes the sign that adds to the error, from event to event."""
    system, found, rng = loop(spec, gains, FLOAT), sources(spec, gains, FLOAT), np.random.default_rng(0)
    size, count, resets = len(system.A), len(spec.agents), Schedules(spec, gains, search).resets(system)
    generator = np.zeros((2 * size + found.flow.shape[1],) * 2)
    generator[: 2 * size, : 2 * size], generator[:size, 2 * size :] = system.between_events, plain(found.flow)
    flow, peaks = Flow(generator), np.zeros(size)
    for schedule in itertools.takewhile(lambda _: not search.expired, ("longest", "shortest", "ends")):
        trial = Trial(_MEMORY / rate, schedule, nominal=True, points=_MOST_EVENTS // count)
        timers = [trial.times(itertools.chain([rng.uniform(0, own[-1][1])], trial.gaps(own, rng))) for own in spec.gaps]
        effect, total, now, end = np.eye(size, 2 * size), np.zeros(size), 0.0, trial.end(*timers)
        for age, i in sorted((age, i) for i, own in enumerate(timers) for age in own if age <= end):
            effect, held = np.hsplit(effect @ flow(age - now)[: 2 * size], [2 * size])
            total += np.abs(held).sum(axis=1) + np.abs(effect[:, size:] @ plain(found.updates[i])).sum(axis=1)
            effect, now = effect @ resets[i], age
        peaks = np.maximum(peaks, total)
    return peaks.reshape(count, -1).max(axis=0)
