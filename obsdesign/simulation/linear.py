"""An observer with constant gains, as data: linear flow, and linear corrections at events.

`simulate`, `run` and `export` all work from this one description.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, Vector, least_squares
from .online import stepped

_BATCHED = 48  # entries of z and of a row, up to which a matrix per row costs less than a step
_REMEMBERED = 1000


@dataclass(frozen=True)
class Trigger:
    """Fires on a row that has all channels of `needs` and, if `any_of` lists some, one of those."""

    needs: tuple[int, ...] = ()
    any_of: tuple[int, ...] = ()

    def fires(self, present: Sequence[bool]) -> bool:
        return all(present[c] for c in self.needs) and (not self.any_of or any(present[c] for c in self.any_of))


@dataclass(frozen=True, eq=False)
class Correction:
    """z[rows] += matrix · (z, row)[columns], if the time since the last event is in (above, up_to]."""

    trigger: Trigger
    rows: Vector
    columns: Vector
    matrix: Matrix
    above: float = -math.inf
    up_to: float = math.inf


def correction(
    trigger: Trigger,
    rows: Vector,
    *terms: tuple[Vector | list[int], Matrix],
    gaps: tuple[float, float] = (-math.inf, math.inf),
) -> Correction:
    """Each term is some positions in (z, row) and the matrix that multiplies them."""
    columns = np.concatenate([np.asarray(where, dtype=int) for where, _ in terms])
    return Correction(trigger, np.asarray(rows), columns, np.hstack([matrix for _, matrix in terms]), *gaps)


@dataclass(frozen=True)
class Locations:
    """An automaton that picks the generator. A label in `channel` moves it along `table[location][label]`."""

    channel: int
    table: tuple[tuple[int, ...], ...]
    generator: tuple[int, ...]
    names: tuple[str, ...]


class State(NamedTuple):
    z: Vector
    since: float = 0.0
    location: int = 0


@dataclass(eq=False)
class LinearObserver:
    """z' = G z between rows; the first entries of z are the estimates.

    A row first stores its `held` channels in z, and then adds all corrections that it triggers, each
    computed from the z before any of them. In a `markers` channel, 0 counts as absent.
    """

    channels: tuple[str, ...]
    estimates: tuple[str, ...]
    generators: tuple[Matrix, ...]
    corrections: tuple[Correction, ...]
    timers: dict[str, list[tuple[float, float]]]
    triggers: dict[str, Trigger]
    outputs: Matrix  # one row per channel: what it measures of the plant's state, or zeros
    held: dict[int, int] = field(default_factory=dict)  # channel → position in z
    markers: tuple[int, ...] = ()
    locations: Locations | None = None
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    optional: frozenset[str] = frozenset()

    @cached_property
    def _motions(self) -> list[Flow]:
        return [Flow(generator) for generator in self.generators]

    def start(self, estimate: Vector) -> State:
        z = np.zeros(len(self.generators[0]))
        z[: len(self.estimates)] = np.resize(estimate, len(self.estimates))
        return State(z)

    def guess(self, row: Vector) -> Vector:
        return least_squares_state(self.outputs, row)

    def flow(self, state: State, duration: float) -> State:
        motion = self._motions[self.locations.generator[state.location] if self.locations else 0]
        return State(motion.apply(state.z, duration), state.since + duration, state.location)

    def present(self, row: Vector) -> list[bool]:
        values = row.tolist()
        present = [value == value for value in values]
        for channel in self.markers:
            present[channel] = present[channel] and values[channel] != 0
        return present

    @cached_property
    def _by_channel(self) -> dict[int | None, list[Correction]]:
        groups: dict[int | None, list[Correction]] = {}
        for item in self.corrections:
            groups.setdefault(item.trigger.needs[0] if item.trigger.needs else None, []).append(item)
        return groups

    def _candidates(self, present: list[bool]) -> list[Correction]:
        return [item for key, group in self._by_channel.items() if key is None or present[key] for item in group]

    def _corrected(self, z: Matrix, row: Matrix, present: list[bool], since: float) -> Matrix:
        """The update itself. It is linear, and takes vectors or matrices with a column per case."""
        z = z.copy()
        for channel, position in self.held.items():
            if present[channel]:
                z[position] = row[channel]
        before = np.concatenate([z, row])
        for item in self._candidates(present):
            if item.above < since <= item.up_to and item.trigger.fires(present):
                z[item.rows] += item.matrix.dot(before[item.columns])
        return z

    def update(self, state: State, row: Vector) -> State:
        present, location = self.present(row), state.location
        if self.locations and present[self.locations.channel]:
            location = self.locations.table[location][int(row[self.locations.channel])]
        fired = any(trigger.fires(present) for trigger in self.triggers.values())
        return State(self._corrected(state.z, row, present, state.since), 0.0 if fired else state.since, location)

    def events(self, row: Vector) -> list[str]:
        present = self.present(row)
        return [name for name, trigger in self.triggers.items() if trigger.fires(present)]

    def incomplete(self, row: Vector) -> bool:
        """Whether the row corrects an estimate with only some of the measurements meant for it."""
        present, touched = self.present(row), np.zeros(len(self.generators[0]), dtype=bool)
        lacking = ~np.array(present) & self.outputs.any(axis=1)
        if not lacking.any():
            return False
        for item in self._candidates(present):
            touched[item.rows] |= item.trigger.fires(present)
        return any(
            any(lacking[c] for c in item.trigger.needs) and touched[item.rows].any() for item in self.corrections
        )

    def patterns(self, rows: Matrix) -> list[bytes]:
        """One key per row. Rows with the same key hold the same channels, and so trigger the same."""
        present = ~np.isnan(rows)
        for channel in self.markers:
            present[:, channel] &= rows[:, channel] != 0
        return packed(present)

    @cached_property
    def _edges(self) -> list[float]:
        return sorted({edge for item in self.corrections for edge in (item.above, item.up_to)})

    @cached_property
    def _updates(self) -> dict[tuple[bytes, int], tuple[Matrix, bool]]:
        """By pattern and range of gaps: the update as a matrix on (z, row), and whether it is an event."""
        return {}

    def sweep(self, state: State, durations: Vector, rows: Matrix) -> list[State]:
        """The state after each flow and row: `flow` and `update`, with their matrices formed in batches."""
        size, count = len(state.z), len(rows)
        if size + len(self.channels) > _BATCHED:
            return stepped(self, state, durations.tolist(), rows)
        automaton, edges, known = self.locations, self._edges, self._updates
        if len(known) > _REMEMBERED:
            known.clear()
        updates, sinces, since = [], [], state.since
        for k, (duration, pattern) in enumerate(zip(durations.tolist(), self.patterns(rows), strict=True)):
            since += duration
            if (found := known.get(key := (pattern, bisect.bisect_left(edges, since)))) is None:
                basis, present = np.eye(size + len(self.channels)), self.present(rows[k])
                matrix = self._corrected(basis[:size], basis[size:], present, since)
                found = known[key] = matrix, bool(self.events(rows[k]))
            updates.append(found[0])
            sinces.append(since := 0.0 if found[1] else since)
        places, update = [state.location] * (count + 1), np.array(updates)
        if automaton is None:
            flows = self._motions[0].stack(durations)
        else:
            for k, label in enumerate(rows[:, automaton.channel].tolist()):
                places[k + 1] = automaton.table[places[k]][int(label)] if label == label else places[k]
            flows, used = np.empty((count, size, size)), np.array([automaton.generator[at] for at in places[:-1]])
            for number in np.unique(used).tolist():
                flows[used == number] = self._motions[number].stack(durations[used == number])
        offsets = (update[:, :, size:] @ np.where(np.isnan(rows), 0.0, rows)[:, :, None])[:, :, 0]
        z, zs = state.z, []
        for transition, offset in zip(update[:, :, :size] @ flows, offsets, strict=True):
            zs.append(z := transition.dot(z) + offset)
        return list(map(State._make, zip(zs, sinces, places[1:], strict=True)))

    def estimate(self, state: State) -> Vector:
        return state.z[: len(self.estimates)]


def packed(flags: Matrix) -> list[bytes]:
    """Each row of flags as a key."""
    octets = np.ascontiguousarray(np.packbits(flags, axis=1))
    keys: list[bytes] = octets.view(f"V{octets.shape[1]}").ravel().tolist()
    return keys


def least_squares_state(outputs: Matrix, row: Vector) -> Vector:
    """The smallest state that explains the measured entries of a row."""
    known = ~np.isnan(row) & outputs.any(axis=1)
    return least_squares(outputs[known], row[known]) if known.any() else np.zeros(outputs.shape[1])
