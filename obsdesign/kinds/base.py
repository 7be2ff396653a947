"""What a kind provides. Everything outside `kinds/` goes through this interface."""

from __future__ import annotations

import abc
import functools
import importlib
import importlib.util
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

from ..errors import InputError
from ..kernel.arithmetic.base import Arithmetic
from ..kernel.arithmetic.scalars import times
from ..kernel.gap_maps.graph import Graph
from ..kernel.views import View
from ..model.drawing import Drawing
from ..model.outcome import Counterexample, Guarantee
from ..model.section import Section
from ..model.spec import Spec
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector
from ..numerics.observability import HiddenMode
from ..numerics.search import Aim, Search
from ..packaged import text_of
from ..search.cycles import Cycle, breaking_cycle, slowest_cycle
from ..search.transients import along_graph
from ..simulation.arc import Arc
from ..simulation.assumed import RowCheck
from ..simulation.online import Observer
from ..simulation.schedules import Trial

S = TypeVar("S", bound=Spec)
G = TypeVar("G", bound=Section)
C = TypeVar("C", bound=Section)
_MOST_SHOWN = 12


@dataclass(frozen=True)
class Proposal(Generic[G, C]):
    """Gains and a certificate that should prove about `rate`. Only the judge says whether they do.

    An `exact` certificate is made for this very rate, and need not hold at a lower one.
    """

    gains: G
    certificate: C
    rate: float
    proposed_by: str
    exact: bool = False


@dataclass(frozen=True)
class Refutation:
    reason: str
    counterexample: Counterexample | None


@dataclass(frozen=True)
class Diagnosis:
    lines: list[str]
    facts: dict[str, Any] = field(default_factory=dict)


class Recording(NamedTuple):
    """A whole log in the order of time. `place` turns an entry of `lines` into a line and a file."""

    times: Vector
    rows: Matrix
    delays: Vector
    lines: Vector
    place: Callable[[int], dict[str, Any]]


class Completed(NamedTuple):
    """The keys of a spec that `fit` has filled in, with what it found in words and as data."""

    spec: dict[str, Any]
    notes: list[str]
    facts: dict[str, Any]


class Kind(abc.ABC, Generic[S, G, C]):
    """Sizes, names and time scales are the spec's to tell. Proposers are in the folder's `design` module."""

    name: ClassVar[str]
    spec_type: type[S]
    gains_type: type[G]
    certificate_type: type[C]
    guarantee_type: type[Guarantee] = Guarantee
    what_to_relax = "Lower goal.decay_rate, narrow timing.interval or add a sensor"

    @abc.abstractmethod
    def update_law(self, spec: S, gains: G) -> str: ...

    @abc.abstractmethod
    def obstruction(self, spec: S, rate: float, search: Search) -> Refutation | None:
        """A reason why no gains at all reach the rate."""

    @abc.abstractmethod
    def check(self, spec: S, gains: G, certificate: C, rate: float, arithmetic: Arithmetic) -> Guarantee:
        """What the certificate guarantees at this rate. Raises `Unproven` if it does not hold."""

    @abc.abstractmethod
    def graph(self, spec: S, gains: G, arithmetic: Arithmetic) -> Graph:
        """The error from event to event, on timings that the spec surely allows. Witnesses are sought in it."""

    def overshoot(self, spec: S, gains: G, certificate: C, rate: float, view: View, arithmetic: Arithmetic) -> float:
        """Proves the decay, and bounds the error in the view. Of the certificate, only its norms need be there."""
        return float(times(self.check(spec, gains, certificate, rate, arithmetic).overshoot, view.stretch))

    def worst_transient(
        self, spec: S, gains: G, rate: float, view: View, search: Search, arithmetic: Arithmetic = FLOAT
    ) -> float | None:
        """The largest overshoot that a search finds on timings that the spec surely allows."""
        return along_graph(self.graph(spec, gains, arithmetic), rate, view, spec.time_scale, search, arithmetic)

    def worst_timing(self, spec: S, gains: G, search: Search) -> Counterexample | None:
        """The slowest timing found, whether or not it breaks anything."""
        graph = self.graph(spec, gains, FLOAT)
        cycle = slowest_cycle(graph, spec.time_scale, search)
        return None if cycle is None else _as_counterexample(graph, cycle)

    def refute(self, spec: S, gains: G, rate: float, search: Search) -> Refutation | None:
        """A timing along which these gains surely miss the rate."""
        build = functools.cache(functools.partial(self.graph, spec, gains))
        if (cycle := breaking_cycle(build, rate, spec.time_scale, search)) is None:
            return None
        found = _as_counterexample(build(FLOAT), cycle)
        return broken_by(_in_words(found, lasting=cycle.eigenvalue is not None), found, rate)

    def published_bounds(self, spec: S, gains: G | None) -> dict[str, Any] | None:
        """The paper's closed-form figures, shown beside ours. No verdict rests on them."""
        return None

    def details(self, spec: S, gains: G, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        """Further keys for an accepted result. Raises `Unproven` if a search finds the guarantee broken."""
        return {}

    def derived(self, spec: S, gains: G) -> dict[str, Any]:
        """The gains in other forms, for a reader of the gain file."""
        return {}

    def remarks(self, spec: S) -> Iterator[str]:
        """What looks like a mistake in a spec, whatever the verdict."""
        return iter(())

    def likely_meant(self, spec: S, gains: G) -> Iterator[tuple[str, G]]:
        """For gains that fail: a mix-up that they may come from, and the gains without it."""
        return iter(())

    @abc.abstractmethod
    def diagnose(self, spec: S) -> Diagnosis: ...

    @abc.abstractmethod
    def observer(self, spec: S, gains: G) -> Observer: ...

    def log_checks(self, spec: S, gains: G) -> list[RowCheck]:
        """New checks for one log: of each assumption that its rows can break, but for the gaps and delays."""
        return []

    @abc.abstractmethod
    def simulate(self, spec: S, gains: G, trial: Trial) -> list[Arc]:
        """Runs plant and observer; more than one arc where the scenario compares observers."""

    def noisy_duration(self, spec: S) -> float | None:
        """How long to simulate, where the spec's run is about standard deviations and not about a rate."""
        return None

    def with_best_observer(self, spec: S) -> S | None:
        """The spec with the gains of the observer that a witness against goal.std is about."""
        return None

    def drawing(self, spec: S, gains: G | None) -> Drawing | None:
        """The graph or the automaton."""
        return None


class Proposers(Protocol):
    """A kind's `design` module."""

    def propose(self, spec: Any, aim: Aim, search: Search) -> Iterator[Proposal[Any, Any]]:
        """Designs, best first."""

    def certify(self, spec: Any, gains: Any, aim: Aim, search: Search) -> Iterator[Proposal[Any, Any]]:
        """Certificates for the user's own gains, best first."""

    def tightened(self, spec: Any, gains: Any, certificate: Any, rate: float, view: View, search: Search) -> Any:
        """Where the certificate is a `Proof`: norms that prove this rate with the least overshoot, or None."""


def proposers(kind: Kind[Any, Any, Any]) -> Proposers:
    """Loaded on use, so that verifying a gain file never loads them."""
    return cast(Proposers, importlib.import_module(f"{type(kind).__module__}.design"))


def draft_of(kind: Kind[Any, Any, Any], data: Mapping[str, Any], parse: Callable[[dict[str, Any]], Spec]) -> Any:
    """An incomplete spec, as the `Draft` of the kind's `fitting` module."""
    if importlib.util.find_spec(name := f"{type(kind).__module__}.fitting") is None:
        message = f"kind is {kind.name}, which has no noise model to fit. `fit` takes a `sporadic` spec."
        raise InputError(message, key=("kind",))
    return importlib.import_module(name).Draft(data, parse)


def starter(kind: Kind[Any, Any, Any]) -> str:
    return text_of(type(kind).__module__, "starter.yaml")


def _as_counterexample(graph: Graph, cycle: Cycle) -> Counterexample:
    """Nodes that have names are modes."""
    nodes = [graph.edges[edge].source for edge, _ in cycle.moves]
    modes = tuple(node for node in nodes if isinstance(node, str))
    return Counterexample(gaps=cycle.gaps, decay_rate=cycle.decay_rate, modes=modes or None)


def _in_words(found: Counterexample, *, lasting: bool) -> str:
    if lasting:
        return (
            f"while the plant stays in `{found.modes[0]}`" if found.modes else "a flow may last for ever, and along it"
        )
    gaps = [f"{gap:.5g}" for gap in found.gaps]
    if found.modes:
        stays = [f"`{mode}` for {gap}" for mode, gap in zip(found.modes, gaps, strict=True)]
        shown = stays if len(stays) <= _MOST_SHOWN else [*stays[:_MOST_SHOWN], f"and {len(stays) - _MOST_SHOWN} more"]
        return f"when the stays ({', '.join(shown)}) repeat"
    return f"at a constant gap of {gaps[0]}" if len(gaps) == 1 else f"when the gaps ({', '.join(gaps)}) repeat"


def broken_by(timing: str, counterexample: Counterexample, rate: float) -> Refutation:
    found = counterexample.decay_rate
    if found <= 0:
        factor = math.exp(min(700.0, -found * (counterexample.period or sum(counterexample.gaps))))
        effect = f"grows {factor:.{4 if factor > 1.01 else 8}g}-fold each time round"
        effect = effect if factor > 1 + 1e-7 else "does not decay"
    elif found >= rate:  # marginal, to within rounding
        effect = "does not decay"
    else:
        digits = 4 if found < 0.999 * rate else 10
        effect = f"decays at a rate of {found:.{digits}g}, short of {rate:.{digits}g}"
    return Refutation(
        f"{timing} the error {effect}. Redesign the gains, or see `limit` for what they bear.", counterexample
    )


def hidden_witness(mode: HiddenMode, names: tuple[str, ...], gap: float, **keys: Any) -> Counterexample:
    return Counterexample(
        gaps=(mode.gap or gap,),
        decay_rate=mode.decay_rate,
        states=tuple(names[i] for i in mode.states),
        eigenvalue=(mode.eigenvalue.real, mode.eigenvalue.imag),
        direction=tuple(mode.direction.tolist()),
        **keys,
    )


def too_slow(mode: HiddenMode, rate: float) -> str:
    return "does not decay" if mode.decay_rate <= 0 else f"decays at {mode.decay_rate:.4g}, short of {rate:.4g}"
