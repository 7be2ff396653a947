"""The events that the location observer sees, and the signatures that it needs."""

from __future__ import annotations

import math
from collections.abc import Collection

from ...kernel.lemmas.location import SeenAutomaton
from .modes import hidden_decay, twins
from .spec import Location, Switched


def event(shown: str, signature: str | None) -> str:
    return shown if signature is None else f"{shown}+{signature}"


class Machine(SeenAutomaton):
    """The plant's automaton as it is seen, with `signatures` for some modes. `events` has one for each transition."""

    def __init__(self, spec: Switched, signatures: Collection[str] = (), twin: dict[str, str] | None = None) -> None:
        twin = twin or (twins(spec) if signatures else {name: name for name in spec.modes})
        marked = {twin[name]: name for name in signatures}
        self.events = []
        for arc in spec.transitions:
            shown = spec.label(arc)
            # With no label to mark the moment, a signature tells nothing between modes of the same dynamics.
            tells = shown or twin[arc.source] != twin[arc.to]
            self.events.append(event(shown, marked.get(twin[arc.to]) if tells else None))
        seen = ((arc.source, name, arc.to) for arc, name in zip(spec.transitions, self.events, strict=True))
        super().__init__(list(spec.modes), seen, measured=bool(spec.mode_measured))

    def automaton(self) -> tuple[Location, ...]:
        """The location observer, as a gain file holds it."""
        return tuple(Location(modes=place.modes, next=place.next) for place in self.subsets())


def dead_ends(spec: Switched, automaton: tuple[Location, ...]) -> list[str]:
    """The modes with no way out in which a run can end, after some event, with the mode still in doubt."""
    leaving = {arc.source for arc in spec.transitions if arc.source != arc.to or spec.label(arc)}
    entered = (automaton[k] for k in {k for place in automaton for k in place.next.values()})
    doubtful = {name for place in entered if len(place.modes) > 1 for name in place.modes}
    return [name for name in spec.modes if name in doubtful and name not in leaving]


def needed_signatures(spec: Switched) -> list[str] | None:
    """A set of modes whose signatures make the mode known, none of which can be spared; None if no set does."""
    twin, time = twins(spec), spec.time_scale
    if Machine(spec, (), twin).events_until_known() is not None:
        return []
    entered = {twin[arc.to] for arc in spec.transitions}
    chosen = [name for name in spec.modes if name in entered]
    if Machine(spec, chosen, twin).events_until_known() is None:
        return None
    # A residual generator needs an observable mode, so the others are the first to be spared.
    for name in sorted(chosen[::-1], key=lambda name: math.isinf(hidden_decay(spec.modes[name], time))):
        if Machine(spec, rest := [other for other in chosen if other != name], twin).events_until_known() is not None:
            chosen = rest
    return chosen
