"""One agent of a network: its part of the observer, and the messages that it sends and receives."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..model.network import Network
from ..model.section import suggestion
from ..model.spec import Spec
from ..simulation.arc import unlike
from ..simulation.linear import Correction, LinearObserver, Trigger


@dataclass(frozen=True)
class Agent:
    """A row holds the agent's own outputs, the marker of its event, and then each sender's message."""

    name: str
    observer: LinearObserver
    message: tuple[str, ...]  # the estimate, then the outputs if another agent uses them
    senders: dict[str, range]  # the channels that each one's message fills
    receivers: tuple[str, ...]
    own_timer: bool

    @property
    def event(self) -> int:
        return self.observer.markers[0]

    def paragraphs(self) -> list[str]:
        senders, receivers = (
            ", ".join(f"`{name}`" for name in names) or "no agent" for names in (self.senders, self.receivers)
        )
        event, whose = self.observer.channels[self.event], "this agent" if self.own_timer else "all agents at once"
        covered = (
            "The guarantee covers that while the gaps between the other events are within the timing above."
            if self.own_timer
            else "The guarantee covers that only if all agents lose the same event, which one program cannot check."
        )
        return [
            f"Agent `{self.name}`",
            "  This is the program of one agent. The guarantee is for the network in which each agent runs its own.",
            f"  It needs the messages of {senders}. Its own is needed by {receivers}.",
            f"  Its message holds, in this order: {', '.join(self.message)}.",
            f"  At an event of {whose}, a row holds its outputs, 1 in `{event}`, and the message of each sender. "
            "A message must be for the time of that event, so the sender predicts to that time before it fills one.",
            "  An event at which a needed message is missing counts as lost: the row changes nothing, and the gap "
            f"goes on. {covered} A missing output only leaves out its own term, which the guarantee does not cover.",
        ]


def _network_with(spec: Spec, name: str) -> Network:
    if not isinstance(spec, Network):
        raise InputError(f"--agent is for networks, but these gains are of the kind {spec.kind}. Leave it out.")
    if name not in spec.agents:
        raise InputError(f"--agent names the unknown agent `{name}`; {suggestion(name, list(spec.agents))}")
    return spec


class _Layout:
    """Who owns each position of the network's (z, row). z holds all estimates, then all held corrections."""

    def __init__(self, spec: Network, network: LinearObserver) -> None:
        n, count, size = len(spec.state_names), len(spec.agents), len(network.generators[0])
        self.estimates = [list(range(i * n, (i + 1) * n)) for i in range(count)]
        self.states = [[*own, *(count * n + k for k in own)] for own in self.estimates]
        self.outputs = [list(range(size + own.start, size + own.stop)) for own in spec.output_slices]
        self.corrections = [[item for item in network.corrections if item.rows[0] in own] for own in self.states]
        self._used = [{k for item in own for k in item.columns.tolist()} for own in self.corrections]

    def message(self, j: int) -> list[int]:
        shared = any(i != j and used.intersection(self.outputs[j]) for i, used in enumerate(self._used))
        return self.estimates[j] + self.outputs[j] * shared

    def hears(self, i: int, j: int) -> bool:
        return i != j and not self._used[i].isdisjoint(self.estimates[j] + self.outputs[j])


def agent_of(spec: Spec, network: LinearObserver, name: str) -> Agent:
    """Cuts the network's observer down to one agent, for which other agents' estimates are channels."""
    spec = _network_with(spec, name)
    layout, names, size = _Layout(spec, network), list(spec.agents), len(network.generators[0])
    i, titles = names.index(name), dict(enumerate(network.estimates)) | dict(enumerate(network.channels, size))
    own, sources, senders, needs = layout.states[i], [*layout.outputs[i], -1], {}, [len(layout.outputs[i])]
    titles[-1] = f"{name}.event"
    for j in filter(lambda j: layout.hears(i, j), range(len(names))):
        message = layout.message(j)
        senders[names[j]] = span = range(len(sources), len(sources) + len(message))
        needs += span[: len(spec.state_names)]
        sources += message
    channels = list[str]()
    for source in sources:
        channels.append(unlike(titles[source], channels))
    position = {source: k for k, source in enumerate(own + sources)}

    def local(item: Correction) -> Correction:
        outputs = [position[size + c] - len(own) for c in item.trigger.needs if c not in network.markers]
        rows, columns = (np.array([position[k] for k in where.tolist()]) for where in (item.rows, item.columns))
        return replace(item, trigger=Trigger((*needs, *outputs)), rows=rows, columns=columns)

    (timer,) = [name] if spec.has_own_timers else network.timers
    outputs = np.zeros((len(channels), len(spec.state_names)))
    outputs[: needs[0]] = spec.sensors[i]
    observer = LinearObserver(
        channels=tuple(channels),
        estimates=spec.state_names,
        generators=(network.generators[0][np.ix_(own, own)],),
        corrections=tuple(map(local, layout.corrections[i])),
        timers={timer: network.timers[timer]},
        triggers={timer: Trigger(tuple(needs))},
        outputs=outputs,
        markers=(needs[0],),
    )
    receivers = tuple(other for j, other in enumerate(names) if layout.hears(j, i))
    return Agent(name, observer, tuple(titles[k] for k in layout.message(i)), senders, receivers, spec.has_own_timers)
