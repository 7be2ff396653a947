"""`switched`: the mode and state observers of Balluchi, Benvenuti, Di Benedetto and Sangiovanni-Vincentelli."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

from ...errors import plural
from ...model.drawing import Drawing
from ...model.outcome import Guarantee
from ...model.witness import Counterexample, LookAlike, RepeatedGaps
from ...numerics.observability import HiddenMode, ModeTest, quoted
from ...numerics.search import Search
from ...search.objectives import Decay, Objective, Overshoot
from ...search.refutation import surely_slow_mode
from ...search.timings import Paths
from ..base import Diagnosis, Display, Hints, Kind, Refutation, Timings, Types
from ..witnesses import hidden_witness, too_slow
from . import certificate, coverage, observer, paper, simulate, stays
from .hidden import hidden_cycle
from .location import Machine, dead_ends, needed_signatures
from .log_checks import log_checks
from .modes import copies, twins
from .spec import Certificate, Gains, Switched, SwitchedGuarantee

_LISTED_LOCATIONS = 12


def _published_bounds(spec: Switched, gains: Gains | None) -> dict[str, Any] | None:
    return paper.bounds(spec, gains) if gains else None


def _drawing(spec: Switched, gains: Gains | None) -> Drawing:
    marked = (spec.detection.signatures or needed_signatures(spec) or ()) if spec.detection and gains is None else ()
    automaton = observer.automaton_of(spec, gains) if gains else Machine(spec, marked).automaton()
    return Drawing(
        tuple(", ".join(place.modes) for place in automaton),
        tuple((i, target, name) for i, place in enumerate(automaton) for name, target in place.next.items()),
        frozenset(i for i, place in enumerate(automaton) if len(place.modes) == 1),
        "The location observer starts with all modes possible. In a ringed state the mode is known.",
    )


class SwitchedKind(Kind[Switched, Gains, Certificate]):
    name = "switched"
    types = Types(Switched, Gains, Certificate, SwitchedGuarantee)
    hints = Hints[Switched, Gains](
        "Lower goal.decay_rate, raise timing.min_dwell, or add a label or a sensor", coverage.remarks
    )
    display = Display(_drawing, published_bounds=_published_bounds)
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.in_view)
    observer = staticmethod(observer.observer)
    log_checks = staticmethod(log_checks)
    simulate = staticmethod(simulate.simulate)

    def update_law(self, spec: Switched, gains: Gains) -> str:
        law = (
            "xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; "
            "the automaton starts in its first state and follows `next` at each event"
        )
        signatures = (
            "; an event `label+j` is the label together with |C_j z_j - y| <= threshold, "
            "where z_j' = A_j z_j + B_j u + signatures_j (y - C_j z_j)"
        )
        if spec.mode_measured:
            law = law.partition(", with q")[0] + ", with q the measured mode"
        if gains.K:
            law += "; when a label ends a stay in a known mode q, xhat -= K[q][label] guard(xhat)"
        return law + signatures if gains.signatures else law

    def timings(self, spec: Switched, gains: Gains, objective: Objective) -> Timings:
        """A refutation keeps to the modes that a guarantee must cover, and other searches to those that it may."""
        if isinstance(objective, Overshoot):
            covered = functools.partial(stays.graph, spec, gains, coverage.possibly_covered(spec))
            return Timings([Paths(covered, spec.time_scale)])
        if not isinstance(objective, Decay):
            return Timings()
        if objective.refutes:
            plant = coverage.witness_plant(spec)
        else:
            plant = coverage.restricted(spec, coverage.possibly_covered(spec))
        if plant is None:
            return Timings()
        return Timings([Paths(functools.partial(stays.graph, plant, gains, list(plant.modes)), plant.time_scale)])

    def obstruction(self, spec: Switched, rate: float, search: Search) -> Refutation | None:
        names, time, plant = spec.state_names, spec.time_scale, coverage.witness_plant(spec)
        if plant and spec.timing.max_dwell and (found := hidden_cycle(plant, rate, search)):
            return found
        for name, mode in _hidden(plant, rate, search) if plant and not spec.timing.max_dwell else ():
            if surely_slow_mode(spec.modes[name].A, mode.eigenvalue, rate, time):
                cause = f"in `{name}` the outputs cannot see {mode.describe(names)}, which {too_slow(mode, rate)}"
                witness = hidden_witness(mode, names, time, mode=name)
                advice = "Measure it, or give timing.max_dwell" if spec.use_guards else "Measure it"
                return Refutation(f"{cause}. {advice}.", witness)
        if spec.use_guards or (spec.timing.max_dwell and not all(map(spec.label, spec.transitions))):
            return None  # guards, or the lengths of stays, might tell apart runs that look alike
        copy = copies(spec)
        if runs := Machine(spec, spec.modes, copy).look_alikes(within=copy):
            reason = (
                f"the mode is never known: {_alike(runs)}, "
                "and their modes have the same dynamics, so no signature can help."
            )
            witness = Counterexample(RepeatedGaps((time,) * len(runs[0])), LookAlike(runs))
            return Refutation(f"{reason} Give the transitions different labels, or merge the modes.", witness)
        return None

    def details(self, spec: Switched, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        return {"published": paper.bounds(spec, gains)}

    def diagnose(self, spec: Switched) -> Diagnosis:
        machine, hidden, twin = Machine(spec), list(_hidden(spec, math.inf, Search())), twins(spec)
        events, runs, marked = machine.events_until_known(), machine.look_alikes(), needed_signatures(spec)
        same = [
            group for first in dict.fromkeys(twin.values()) if len(group := [q for q in twin if twin[q] == first]) > 1
        ]
        lines = [f"in `{name}` the outputs cannot see {mode.describe(spec.state_names)}" for name, mode in hidden]
        lines = lines or ["every mode is observable"]
        for (name, label), terms in spec.guards.items():
            seen = [state for state, c in zip(spec.state_names, terms, strict=False) if c]
            lines.append(f"leaving `{name}` by `{label}` measures {'a sum of ' * (len(seen) > 1)}{quoted(seen)}")
        if events == 0:
            lines.append("the mode is measured" if spec.mode_measured else "there is only one mode")
        elif events is not None:
            lines.append(f"the labels make the mode known after at most {plural(events, 'event')}")
        else:
            lines.append(
                f"the labels never make the mode known: {_alike(runs) if runs else 'no event tells the modes apart'}"
            )
            lines.append(f"signatures for {quoted(marked)} make it known" if marked else "no signatures make it known")
        lines += [f"{quoted(group)} have the same dynamics: no signature can tell them apart" for group in same]
        facts: dict[str, Any] = {
            "mode_known": events is not None,
            "events_until_known": events,
            "look_alike_runs": runs,
        }
        facts |= {"signatures": marked, "same_dynamics": same}
        more: dict[str, Any] = {
            "unobservable_modes": [{"mode": name, **mode.as_dict(spec.state_names)} for name, mode in hidden]
        }
        if len(spec.modes) <= _LISTED_LOCATIONS and not spec.mode_measured:
            more["locations"] = [place.modes for place in machine.automaton()]
            if ends := dead_ends(spec, machine.automaton()):
                lines.append(f"the plant can come to rest in {quoted(ends)} while the labels leave the mode in doubt")
            shown = ", ".join("{" + ", ".join(modes) + "}" for modes in more["locations"][:_LISTED_LOCATIONS])
            lines.append(
                f"from labels alone, the location observer has {plural(len(more['locations']), 'state')}: {shown}"
            )
        return Diagnosis(lines, facts | more)


def _hidden(spec: Switched, rate: float, search: Search) -> Iterator[tuple[str, HiddenMode]]:
    time = spec.time_scale
    return (
        (name, found)
        for name, mode in search.in_time(spec.modes.items())
        for found in ModeTest(mode.A, mode.C, time, rate).unobservable()
    )


def _alike(runs: tuple[tuple[str, ...], ...]) -> str:
    first, second = (" > ".join(run) for run in runs)
    return f"the runs ({first}) and ({second}) look alike"


KIND = SwitchedKind()
