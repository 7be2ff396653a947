"""The location observer, the continuous observer and the residual generators, stepped together."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, Vector
from ...packaged import text_of
from ...simulation.linear import LinearObserver, Locations, State, Trigger
from ...simulation.portable import Program
from .location import Machine, event
from .spec import Gains, Location, Switched

HOLD = 0.35  # of the delay: how long a residual must stay below the threshold to count
DECIDE = 0.9  # of the delay: when the signatures after a label are read


def automaton_of(spec: Switched, gains: Gains) -> tuple[Location, ...]:
    return gains.automaton or Machine(spec, gains.signatures or ()).automaton()


def _generator(spec: Switched, gains: Gains, mode: str) -> Matrix:
    """Of z = (x̂, the residual generators, y, u); the last two are held from row to row."""
    (n, p, m), copies = spec.sizes, [(mode, gains.L[mode]), *(gains.signatures or {}).items()]
    G = np.zeros((n * len(copies) + p + m,) * 2)
    for k, (name, L) in enumerate(copies):
        own = slice(k * n, (k + 1) * n)
        G[own, own] = spec.modes[name].A - L @ spec.modes[name].C
        G[own, n * len(copies) :] = np.hstack([L, spec.B(name)])
    return G


def linear_observer(spec: Switched, gains: Gains) -> LinearObserver:
    """While the mode is in doubt, the first possible one is used. An impossible event restarts the automaton."""
    automaton, names, (n, p, m) = automaton_of(spec, gains), list(spec.modes), spec.sizes
    events, generators = tuple(automaton[0].next), tuple(_generator(spec, gains, name) for name in names)
    table = tuple(tuple(place.next.get(name, automaton[0].next[name]) for name in events) for place in automaton)
    used = tuple(names.index(place.modes[0]) for place in automaton)
    channel = spec.channels[-1]
    longest = spec.longest_dwell if all(map(spec.label, spec.transitions)) else math.inf  # silent ones are in no log
    return LinearObserver(
        channels=spec.channels,
        estimates=spec.state_names,
        generators=generators,
        corrections=(),
        # A measured mode comes with every row, and not only at a switch.
        timers={channel: [(0.0, math.inf) if spec.mode_measured else (spec.timing.min_dwell, longest)]},
        triggers={channel: Trigger((p + m,))},
        outputs=np.vstack([spec.modes[names[0]].C, np.zeros((m + 1, n))]),
        held={c: len(generators[0]) - p - m + c for c in range(p + m)},
        locations=Locations(p + m, table, used, tuple("|".join(place.modes) for place in automaton)),
        labels={channel: events},
    )


def _ramp_generator(spec: Switched, gains: Gains) -> Matrix:
    """Of the residual generators, of an output that drives them, and of that output's slope."""
    (n, p, _), copies = spec.sizes, len(gains.signatures or ())
    driven = slice(n, n * (copies + 1) + p)
    G = np.pad(_generator(spec, gains, next(iter(spec.modes)))[driven, driven], (0, p))
    G[-2 * p : -p, -p:] = np.eye(p)
    return G


def _program(law: str, shape: LinearObserver, constants: dict[str, int | float | Matrix], fields: str = "") -> Program:
    """The templates named `law`, with the constants that all of them use."""
    assert shape.locations is not None
    shared: dict[str, int | float | Matrix] = {
        "ORDER": len(shape.estimates),
        "EVENT_CHANNEL": shape.locations.channel,
        "EVENT_LABELS": len(shape.labels[shape.channels[-1]]),
        "MODE_AT": np.array(shape.locations.generator),
    }
    c, python = (text_of(__package__, f"{law}.{language}.in") for language in ("c", "py"))
    return Program(shape, shared | constants, fields, c, python)


_WATCHING = """\
    real quiet[{count}]; /* how long each residual has been below the threshold, or -1 */
    real output[{p}], held; /* the last outputs, and the time for which they have been held */
    real elapsed; /* time since the last row */
    real waited; /* time since the pending label */
    int pending, signature; /* the label that waits for a signature, and the signature last taken */
"""


class Watching(NamedTuple):
    """`quiet` is how long each residual has been below the threshold; `pending` is a label and its age.

    `elapsed` is the time since the last row, and `held` the time for which the last output has been held.
    """

    inner: State
    quiet: Vector
    pending: tuple[str, float] | None = None
    signature: str | None = None
    elapsed: float = 0.0
    held: float = 0.0

    @property
    def location(self) -> int:
        return self.inner.location


class SignatureObserver:
    """Turns labels and residuals into the automaton's events. Rows must come several times within the delay."""

    def __init__(self, spec: Switched, gains: Gains) -> None:
        inner = self.inner = linear_observer(spec, gains)
        self.channels, self.estimates, self.timers = inner.channels, inner.estimates, inner.timers
        self.guess, self.events, self.locations = inner.guess, inner.events, inner.locations
        self.labels = {"event": tuple(dict.fromkeys(filter(None, (spec.label(arc) for arc in spec.transitions))))}
        self.optional = frozenset(() if self.labels["event"] else ("event",))
        self.marked, self.automaton = list(gains.signatures or ()), automaton_of(spec, gains)
        self.C, self.threshold = np.array([spec.modes[name].C for name in self.marked]), spec.threshold(gains) or 0.0
        self.delay = spec.delay(gains) or 0.0
        self._ramp_generator = _ramp_generator(spec, gains)
        self._ramp = Flow(self._ramp_generator)

    def start(self, estimate: Vector) -> Watching:
        state = self.inner.start(estimate)
        state.z[: len(estimate) * (len(self.marked) + 1)] = np.tile(estimate, len(self.marked) + 1)
        return Watching(state, np.full(len(self.marked), -1.0))

    def flow(self, state: Watching, duration: float) -> Watching:
        inner = self.inner.flow(state.inner, duration)
        return state._replace(inner=inner, elapsed=state.elapsed + duration, held=state.held + duration)

    def estimate(self, state: Watching) -> Vector:
        return self.inner.estimate(state.inner)

    def residuals(self, z: Vector) -> Vector:
        count, p, n = self.C.shape
        copies, y = z[n : n * (count + 1)].reshape(count, n), z[n * (count + 1) :][:p]
        return np.linalg.norm(np.einsum("kpn,kn->kp", self.C, copies) - y, axis=1)

    def _measured(self, state: Watching, row: Vector) -> Watching:
        """Takes in outputs and inputs. The generators are fast enough to follow the steps of a held output,
        so they are corrected to what a straight line between two samples would have made of them."""
        (count, p, n), inner = self.C.shape, self.inner.update(state.inner, np.append(row[:-1], np.nan))
        if np.isnan(row[:p]).all():
            return state._replace(inner=inner, quiet=np.where(state.quiet < 0, -1.0, state.quiet + state.elapsed))
        if state.held > 0:
            slope = (inner.z - state.inner.z)[n * (count + 1) :][:p] / state.held
            inner.z[n : n * (count + 1)] += self._ramp(state.held)[: n * count, -p:] @ slope
        low = self.residuals(inner.z) <= self.threshold
        quiet = np.where(low, np.where(state.quiet < 0, 0.0, state.quiet + state.elapsed), -1.0)
        return state._replace(inner=inner, quiet=quiet, held=0.0)

    def update(self, state: Watching, row: Vector) -> Watching:
        state = self._measured(state, row)
        state = state._replace(
            pending=state.pending and (state.pending[0], state.pending[1] + state.elapsed), elapsed=0.0
        )
        best_first = np.argsort(self.residuals(state.inner.z), kind="stable")
        true = [self.marked[k] for k in best_first if state.quiet[k] >= HOLD * self.delay]
        if state.pending and (state.pending[1] >= DECIDE * self.delay or not np.isnan(row[-1])):
            state = self._take(state, state.pending[0], [*true, None])
        if not np.isnan(row[-1]):
            return state._replace(pending=(self.labels["event"][int(row[-1])], 0.0))
        return state if state.pending or state.signature in true else self._take(state, "", true)

    def _take(self, state: Watching, shown: str, signatures: list[str | None] | list[str]) -> Watching:
        """Moves along the first event that fits; a label that fits none leaves the mode in doubt again."""
        for place in (self.automaton[state.location], self.automaton[0])[: 2 if shown else 1]:
            for signature in signatures:
                if (target := place.next.get(event(shown, signature))) is not None:
                    return state._replace(inner=State(state.inner.z, 0.0, target), pending=None, signature=signature)
        return state._replace(inner=State(state.inner.z), pending=None, signature=None) if shown else state

    def program(self) -> Program:
        """The ramp's generator follows those of the modes, and all are padded to one size."""
        (count, p, _), generators = self.C.shape, (*self.inner.generators, self._ramp_generator)
        size = max(map(len, generators))
        padded = tuple(np.pad(G, (0, size - len(G))) for G in generators)
        events = [[event(shown, name) for name in (None, *self.marked)] for shown in ("", *self.labels["event"])]
        moves = [[[place.next.get(name, -1) for name in row] for row in events] for place in self.automaton]
        constants: dict[str, int | float | Matrix] = {
            "OUTPUTS": p,
            "SIGNATURES": count,
            "RAMP": len(generators) - 1,
            "THRESHOLD": float(self.threshold),
            "HOLD_TIME": HOLD * self.delay,
            "DECIDE_TIME": DECIDE * self.delay,
            "SIGNATURE_C": self.C,
            "MOVES": np.array(moves),
        }
        shape = replace(self.inner, generators=padded, labels=self.labels, optional=self.optional)
        return _program("signatures", shape, constants, _WATCHING.format(count=count, p=p))


class GuardObserver:
    """Section 5: a label that ends a stay in a known mode says that its guard c·x + d is 0."""

    def __init__(self, spec: Switched, gains: Gains) -> None:
        inner = self.inner = linear_observer(spec, gains)
        self.channels, self.estimates, self.timers = inner.channels, inner.estimates, inner.timers
        self.labels, self.optional, self.locations = inner.labels, inner.optional, inner.locations
        self.start, self.guess, self.flow = inner.start, inner.guess, inner.flow
        self.events, self.estimate = inner.events, inner.estimate
        self.guards, self.gains, self.automaton = spec.guards, gains, automaton_of(spec, gains)

    def corrected(self, state: State, modes: tuple[str, ...], label: str, x: Vector | None = None) -> State:
        """x̂ ← x̂ − K (c·x̂ + d). With `x`, the guard is moved so that it passes through that state."""
        if len(modes) > 1 or (K := self.gains.guard_gain(modes[0], label)) is None:
            return state
        terms, z, n = self.guards[modes[0], label], state.z.copy(), len(K)
        z[:n] -= K[:, 0] * (terms[:n] @ z[:n] + (terms[n] if x is None else -terms[:n] @ x))
        return state._replace(z=z)

    def update(self, state: State, row: Vector) -> State:
        if not np.isnan(row[-1]):
            label = self.labels[self.channels[-1]][int(row[-1])]
            state = self.corrected(state, self.automaton[state.location].modes, label)
        return self.inner.update(state, row)

    def program(self) -> Program:
        assert self.locations is not None
        labels = self.labels[self.channels[-1]]
        gains = {key: K[:, 0] for key in self.guards if (K := self.gains.guard_gain(*key)) is not None}
        number: dict[object, int] = {((mode,), label): k for k, (mode, label) in enumerate(gains)}
        n = len(self.estimates)
        constants: dict[str, int | float | Matrix] = {
            "MOVES": np.array(self.locations.table),
            "GUARD_AT": np.array([[number.get((at.modes, label), -1) for label in labels] for at in self.automaton]),
            "GUARD_TERMS": np.array([self.guards[key] for key in gains] or [np.zeros(n + 1)]),  # C has no empty arrays
            "GUARD_GAINS": np.array([*gains.values()] or [np.zeros(n)]),
        }
        return _program("guards", self.inner, constants)


def observer(spec: Switched, gains: Gains) -> LinearObserver | SignatureObserver | GuardObserver:
    if gains.K:
        return GuardObserver(spec, gains)
    return SignatureObserver(spec, gains) if gains.signatures else linear_observer(spec, gains)
