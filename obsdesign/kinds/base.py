"""What a kind provides. Everything outside `kinds/` goes through this interface."""

from __future__ import annotations

import abc
import importlib
import importlib.util
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

from ..errors import InputError
from ..kernel.arithmetic.base import Arithmetic
from ..kernel.arithmetic.scalars import times
from ..kernel.views import View
from ..model.drawing import Drawing
from ..model.outcome import Guarantee
from ..model.section import Section
from ..model.spec import Spec
from ..model.witness import Counterexample, Timing
from ..numerics.linear import Matrix, Vector
from ..numerics.search import Aim, Search
from ..packaged import text_of
from ..search.objectives import Objective
from ..search.timings import Part
from ..simulation.arc import Arc
from ..simulation.assumed import RowCheck
from ..simulation.online import Observer
from ..simulation.schedules import Trial

S = TypeVar("S", bound=Spec)
G = TypeVar("G", bound=Section)
C = TypeVar("C", bound=Section)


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


@dataclass(frozen=True)
class Types(Generic[S, G, C]):
    """The sections of a kind's spec and gain file."""

    spec: type[S]
    gains: type[G]
    certificate: type[C]
    guarantee: type[Guarantee] = Guarantee


@dataclass(frozen=True)
class Timings:
    """What the search is given: descriptions of timings that the spec surely allows. With none, it finds nothing.

    `stated` turns a timing that is found into the witness's. `in_words` takes the place of the usual wording.
    """

    parts: Sequence[Part] = ()
    stated: Callable[[Timing], Timing] = lambda timing: timing
    in_words: Callable[[Timing], str] | None = None


@dataclass(frozen=True)
class Hints(Generic[S, G]):
    """Advice for a user who gets no proof, or may have made a mistake. No verdict rests on it.

    `what_to_relax` ends the reason of an `undecided`.
    `remarks` says what looks like a mistake in a spec, whatever the verdict.
    `likely_meant` gives, for gains that fail, each mix-up that they may come from and the gains without it.
    """

    what_to_relax: str = "Lower goal.decay_rate, narrow timing.interval or add a sensor"
    remarks: Callable[[S], Iterable[str]] = lambda spec: ()
    likely_meant: Callable[[S, G], Iterable[tuple[str, G]]] = lambda spec, gains: ()


@dataclass(frozen=True)
class Display(Generic[S, G]):
    """What reports and files show beside a result. No verdict rests on it.

    `drawing` is the graph or the automaton.
    `derived` holds the gains in other forms, for a reader of the gain file.
    `published_bounds` holds the paper's closed-form figures.
    `noisy_duration` is how long to simulate, where the spec's run is about figures by state and not about a rate.
    `with_best_observer` is the spec with the gains of the observer that a witness against goal.std is about.
    """

    drawing: Callable[[S, G | None], Drawing | None] = lambda spec, gains: None
    derived: Callable[[S, G], dict[str, Any]] = lambda spec, gains: {}
    published_bounds: Callable[[S, G | None], dict[str, Any] | None] = lambda spec, gains: None
    noisy_duration: Callable[[S], float | None] = lambda spec: None
    with_best_observer: Callable[[S], S | None] = lambda spec: None


class Kind(abc.ABC, Generic[S, G, C]):
    """Sizes, names and time scales are the spec's to tell. Proposers are in the folder's `design` module."""

    name: ClassVar[str]
    types: Types[S, G, C]
    hints: Hints[S, G] = Hints()
    display: Display[S, G] = Display()

    # The proof.

    @abc.abstractmethod
    def check(self, spec: S, gains: G, certificate: C, rate: float, arithmetic: Arithmetic) -> Guarantee:
        """What the certificate guarantees at this rate. Raises `Unproven` if it does not hold."""

    def overshoot(self, spec: S, gains: G, certificate: C, rate: float, view: View, arithmetic: Arithmetic) -> float:
        """Proves the decay, and bounds the error in the view. Of the certificate, only its norms need be there."""
        return float(times(self.check(spec, gains, certificate, rate, arithmetic).overshoot, view.stretch))

    def details(self, spec: S, gains: G, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        """Further keys for an accepted result. Raises `Unproven` if a search finds the guarantee broken."""
        return {}

    # What stands against a proof.

    @abc.abstractmethod
    def timings(self, spec: S, gains: G, objective: Objective) -> Timings:
        """Where to seek the worst timing for this objective. `kinds.witnesses` does the rest."""

    def obstruction(self, spec: S, rate: float, search: Search) -> Refutation | None:
        """A reason why no gains at all reach the rate."""
        return None

    @abc.abstractmethod
    def diagnose(self, spec: S) -> Diagnosis:
        """What the sensors see, and what they do not."""

    # The observer.

    @abc.abstractmethod
    def update_law(self, spec: S, gains: G) -> str:
        """The observer in words, as gain files and exported code state it."""

    @abc.abstractmethod
    def observer(self, spec: S, gains: G) -> Observer:
        """The observer as it runs on a log, and as it is exported."""

    @abc.abstractmethod
    def simulate(self, spec: S, gains: G, trial: Trial) -> list[Arc]:
        """Runs plant and observer; more than one arc where the scenario compares observers."""

    def log_checks(self, spec: S, gains: G) -> list[RowCheck]:
        """New checks for one log: of each assumption that its rows can break, but for the gaps and delays."""
        return []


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
