"""Which modes and stays a guarantee is about. A proof may cover more of them, and a counterexample must use no others.

Unless the mode is measured, the guarantee starts when the mode is known for good. That takes at least one event, so
it says nothing about a mode that the plant can only start in. Under `use_guards`, the state decides when a stay ends,
so `timing` may allow stays that never occur.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from ...kernel.arithmetic.scalars import rational
from ...numerics.linear import Vector
from ...numerics.observability import quoted
from .location import Machine
from .spec import Switched, Transition


def _known_from_the_start(spec: Switched) -> bool:
    return bool(spec.mode_measured) or len(spec.modes) == 1


def _changes_or_shows(spec: Switched) -> list[Transition]:
    """The transitions that can make an event: all but the silent ones from a mode to itself."""
    return [arc for arc in spec.transitions if arc.source != arc.to or spec.label(arc)]


def possibly_covered(spec: Switched) -> list[str]:
    """The modes that a certificate must cover."""
    entered = {arc.to for arc in _changes_or_shows(spec)}
    if _known_from_the_start(spec) or not entered:
        return list(spec.modes)
    return [name for name in spec.modes if name in entered]


def _is_steerable(spec: Switched, mode: str, row: Vector) -> bool:
    """Whether an input moves row · x in this mode: exactly, row Aᵏ B is not 0 for some k."""
    if not spec.B(mode).any():
        return False
    A, B = rational(spec.modes[mode].A), rational(spec.B(mode))
    derivative = rational(row[None])
    for _ in range(spec.sizes[0]):
        if any(entry != 0 for entry in (derivative * B).entries()):
            return True
        derivative *= A
    return False


def _enclose_a_band(one: Vector, other: Vector) -> bool:
    """Whether two guards (c, d) are an upper and a lower limit on one signal, with room between them."""
    rows = rational(np.stack([one, other]))
    k = int(np.flatnonzero(one)[0])
    ratio = rows[1, k] / rows[0, k]
    *slopes, offset = (rows[1, j] - ratio * rows[0, j] for j in range(len(one)))
    return bool(ratio < 0 and all(slope == 0 for slope in slopes) and offset < 0)


def timed_by_guards(spec: Switched) -> list[str]:
    """The modes whose measured guards may rule out some lengths of stay, or some exits.

    In any other mode, an input can keep every guard from rising through 0 for as long as it likes, and then bring
    about any exit. That is known for one guard that an input moves, and for two limits on one such signal.
    """
    by_mode: dict[str, dict[bytes, Vector]] = defaultdict(dict)
    for (mode, _), terms in spec.guards.items():
        by_mode[mode][(terms + 0.0).tobytes()] = terms

    def is_free(mode: str, guards: list[Vector]) -> bool:
        if not _is_steerable(spec, mode, guards[0][:-1]):
            return False
        return len(guards) == 1 or (len(guards) == 2 and _enclose_a_band(*guards))

    return [mode for mode, guards in by_mode.items() if not is_free(mode, list(guards.values()))]


def _entered(arcs: Iterable[Transition], sources: Collection[str]) -> set[str]:
    return {arc.to for arc in arcs if arc.source in sources}


def surely_covered(spec: Switched) -> list[str]:
    """The modes in which every stay can occur once the mode is known, whichever signatures the observer has.

    These are the modes on or behind a cycle, and those behind as many labels as make the mode known.
    No way to them leads through a mode that its guards time.
    """
    free = set(spec.modes) - set(timed_by_guards(spec))
    if _known_from_the_start(spec):
        return [name for name in spec.modes if name in free]
    arcs = [arc for arc in _changes_or_shows(spec) if arc.source in free and arc.to in free]
    covered = free
    while (entered := _entered(arcs, covered)) != covered:
        covered = entered
    if covered != set(possibly_covered(spec)) and (events := Machine(spec).events_until_known()):
        reached = free
        for _ in range(events):
            reached = _entered(filter(spec.label, arcs), reached)
        while fresh := _entered(arcs, reached) - reached:
            reached |= fresh
        covered |= reached
    return [name for name in spec.modes if name in covered]


def restricted(spec: Switched, modes: Collection[str]) -> Switched:
    """The plant with only these modes, and the transitions between them. It is not validated."""
    if len(modes) == len(spec.modes):
        return spec
    transitions = tuple(arc for arc in spec.transitions if arc.source in modes and arc.to in modes)
    kept = {name: spec.modes[name].model_copy(update={"B": spec.B(name)}) for name in spec.modes if name in modes}
    keys = {key: getattr(spec, key) for key in Switched.model_fields}
    keys.update(modes=kept, transitions=transitions)
    return Switched.model_construct(**keys)


def witness_plant(spec: Switched) -> Switched | None:
    """The part of the plant in which every timing can occur under the guarantee; None if there is none."""
    modes = surely_covered(spec)
    return restricted(spec, modes) if modes else None


def remarks(spec: Switched) -> Iterator[str]:
    """Modes that no transition joins to another one."""
    joined = {name for switch in spec.switches for name in switch}
    alone = [name for name in spec.modes if name not in joined]
    if len(spec.modes) == 1 or not alone:
        return
    if joined:
        yield (
            f"No transition leads to or from {quoted(alone)}, so no guarantee covers a switch into or out of "
            f"{'it' if len(alone) == 1 else 'them'}. If one can happen, add it to `transitions`."
        )
    else:
        yield (
            "No transition leads from one mode to another, so no guarantee covers a switch. "
            "List those that can happen under `transitions`."
        )
