"""The simulations that a result shows, and what they say about it."""

from __future__ import annotations

import functools
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..judge.judge import NUMERICAL, J, withdrawn
from ..judge.judgement import Judgement
from ..kinds import kind_named
from ..kinds.witnesses import worst_timing
from ..model.outcome import Verdict
from ..model.section import plainly
from ..model.witness import Counterexample
from ..numerics.search import Search
from ..simulation.arc import Arc, Stop
from ..simulation.plot import banded_states, plot_arcs
from ..simulation.rounding import peak_state, rounding_from, rounding_notes
from ..simulation.schedules import Trial
from .accuracy import goal_std, proven_std

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS = 4  # first errors tried on the worst timing
_LONGEST = 300  # time scales


@dataclass(frozen=True)
class Runs:
    """Runs within what the spec allows: one on the worst timing found, if any, and some on random timings."""

    worst: Arc | None
    random: tuple[Arc, ...]

    @property
    def arcs(self) -> tuple[Arc, ...]:
        return self.random if self.worst is None else (self.worst, *self.random)

    @property
    def settled_by(self) -> float:
        """When the random runs have all lost three digits of their first error for good; else where they end."""
        return max(float(arc.t[arc.error_norm >= 1e-3 * arc.error_norm[0]].max(initial=0.0)) for arc in self.random)


def nominal_runs(result: Judgement, count: int, seed: int) -> Runs:
    """The plant rests at zero, so that the error is not lost in the rounding of x − x̂."""
    spec, gains, kind = result.problem, result.gains, kind_named(result.problem.kind)
    cycle, duration = breaking(result) or worst_timing(kind, spec, gains, Search()), time_to_show(result)
    n, copies, rng = len(spec.state_names), len(spec.agent_names) or 1, np.random.default_rng(seed)
    trial = Trial(duration, seed=seed, nominal=True, state=np.zeros(n), points=_LONGEST)

    def run(**changes: Any) -> Arc:
        estimate = rng.standard_normal(n * copies)
        return kind.simulate(spec, gains, replace(trial, estimate=estimate / np.linalg.norm(estimate), **changes))[0]

    tries = [run(schedule="worst", cycle=cycle) for _ in range(_STARTS)] if cycle else []
    worst = max(tries, key=lambda arc: arc.error_norm[-1], default=None)
    return Runs(worst, tuple(run(seed=seed + k) for k in range(count)))


def time_to_show(result: Judgement) -> float:
    """Long enough, within reason, to see the error decay at its rate, or fall behind it along a counterexample."""
    rate, found, time_scale = result.decay_rate, breaking(result), result.problem.time_scale
    pace = rate - found.decay_rate if found else rate
    pace = pace if pace * time_scale > 1e-9 else 0.2 / time_scale
    cycles = min(4 * (found.period or sum(found.gaps)), 20 / pace) if found else 0.0
    return float(np.clip(max(5 / pace, cycles), 12 * time_scale, _LONGEST * time_scale))


def breaking(result: Judgement) -> Counterexample | None:
    """The counterexample, if it is a timing within the spec that shows in the error."""
    found = result.counterexample
    return None if result.limit or (found and found.runs) else found


def about_rate(result: Judgement) -> bool:
    """Whether runs without noise, and the margin, have something to say about the result."""
    found = breaking(result)
    return (
        result.gains is not None and result.problem.owes_rate and (found is None or (found.std or found.peak) is None)
    )


def goals_to_draw(result: Judgement) -> Mapping[str, float]:
    """None where the gains miss a rate, as the error's norm shows that better."""
    found = breaking(result)
    return {} if found and found.std is None else goal_std(result)


def to_simulate(result: Judgement) -> Any:
    """The spec with the result's gains. If goal.std rules out all gains, the Kalman filter stands in; else None."""
    if result.spec is None:
        return None
    if result.gains is not None:
        return result.spec.model_copy(update={"gains": result.gains})
    found = breaking(result)
    return (
        kind_named(result.spec.kind).display.with_best_observer(result.spec)
        if found and found.std is not None
        else None
    )


def noisy_duration(result: Judgement) -> float | None:
    """None for a run that is about a rate."""
    found, duration = breaking(result), kind_named(result.problem.kind).display.noisy_duration(result.problem)
    if duration is None or (found and (found.std or found.peak) is None):
        return None
    return max(duration, found.period or 0.0) if found else duration


def _scenario(result: Judgement, seed: int = 0, nominal: Runs | None = None) -> list[Arc]:
    """The spec's own simulation; for refuted gains, on the timing that breaks them."""
    spec, kind = to_simulate(result), kind_named(result.problem.kind)
    found, duration = breaking(result), time_to_show(result)
    if nominal and not found:
        duration = min(duration, max(1.5 * nominal.settled_by, 8 * spec.time_scale))
    duration = getattr(spec.simulation, "duration", None) or noisy_duration(result) or duration
    return kind.simulate(spec, spec.gains, Trial(duration, cycle=found, seed=seed, certificate=result.certificate))


def simulated(result: J, count: int, seed: int) -> tuple[J, Runs | None, list[Arc]]:
    """The runs to show. One that leaves a proven envelope takes the verdict away."""
    nominal, scenario, notes, claim = None, [], list(result.notes), result.guarantee
    try:
        nominal = nominal_runs(result, count, seed) if about_rate(result) else None
        scenario = _scenario(result, seed, nominal)
    except NUMERICAL as error:
        notes.append(f"Not all runs are shown, as a simulation failed: {plainly(error)}")
    arcs = (*scenario, *(nominal.arcs if nominal else ()))
    notes += rounding_notes(scenario, claim)
    if claim is not None and (outside := sum(arc.breaks(claim) is not None for arc in arcs)):
        if result.verdict is Verdict.PROVEN:
            result = withdrawn(result, outside, len(arcs))
        else:
            notes.append(
                f"The bound comes from other samples than these, and {outside} of {len(arcs)} runs left its envelope."
            )
    return replace(result, notes=tuple(notes), arcs=arcs), nominal, scenario


def summarised(result: J, arcs: Sequence[Arc]) -> J:
    finals, peaks = [arc.error_norm[-1] for arc in arcs], [arc.error_norm.max() for arc in arcs]
    summary: dict[str, Any] = {
        "runs": len(arcs),
        "initial_error": arcs[0].error_norm[0],
        "peak_error": max(peaks),
        "final_error": max(finals),
        "median_final_error": np.median(finals),
        "peak_state": peak_state(arcs),
        "rounding_from": rounding_from(arcs, result.guarantee),
        "stops": sorted({str(arc.stop) for arc in arcs}),
    }
    if any(arc.label for arc in arcs):
        summary["final_error_of"] = {arc.label: final for arc, final in zip(arcs, finals, strict=True)}
    notes = [
        f"The error went from {summary['initial_error']:.3g} to {max(finals):.3g}, with a peak of {max(peaks):.3g}."
    ]
    if "final_error_of" in summary:
        notes = [f"{label}: the error ended at {final:.3g}." for label, final in summary["final_error_of"].items()]
    elif len(arcs) > 1:
        notes = [f"Worst of {len(arcs)} runs: {notes[0].lower()} The median run ended at {np.median(finals):.3g}."]
    if (shows_std := bool(banded_states(arcs[0], result.guarantee, goals_to_draw(result)))) and arcs[0].disturbed:
        summary["largest_error"] = largest = _late_peaks(arcs)
        proven = getattr(result.guarantee, "peak", {})
        state = max(proven, key=lambda state: largest[state] / (proven[state] or np.inf))
        text = f"the error is nearest its proven peak in `{state}`: {largest[state]:.3g} against {proven[state]:g}."
        notes = [f"Under random disturbances, over the second half of the time, {text}", *scenario_notes(result)]
        if any((np.abs(arc.state) > _state_bounds(result)).any() for arc in arcs):
            notes.append("The state left bounds.state, which the guarantee assumes. Set simulation.initial_state.")
    elif shows_std:
        summary["rms_error"] = _late_rms(arcs)
        notes = [*notes * bool(arcs[0].label), *_rms_in_words(result, summary["rms_error"]), *scenario_notes(result)]
    notes += rounding_notes(arcs, result.guarantee)
    notes += [f"A run stopped early: {stop}." for stop in summary["stops"] if stop != Stop.FINISHED]
    if result.verdict is Verdict.PROVEN and result.guarantee:
        covered = [arc for arc in arcs if arc.known_from is not None]
        outside = sum(arc.breaks(result.guarantee) is not None for arc in covered)
        summary |= {"runs_covered": len(covered), "runs_outside_envelope": outside}
        if len(covered) < len(arcs) and not shows_std and result.problem.owes_rate:
            notes.append(f"{len(arcs) - len(covered)} of {len(arcs)} runs go beyond what the guarantee assumes.")
        if outside:
            result = withdrawn(result, outside, len(arcs))
    return replace(result, arcs=tuple(arcs)).noting(*notes, simulation=summary)


def _state_bounds(result: Judgement) -> Any:
    bounds = getattr(getattr(result.spec, "bounds", None), "state", None)
    return np.inf if bounds is None else bounds * (1 + 1e-9)


def _late_peaks(arcs: Sequence[Arc]) -> dict[str, float]:
    peaks = np.max([np.abs(arc.error[arc.t >= arc.t[-1] / 2]).max(axis=0) for arc in arcs], axis=0)
    return dict(zip(arcs[0].states, peaks.tolist(), strict=True))


def _late_rms(arcs: Sequence[Arc]) -> dict[str, float]:
    """Over the second half of all runs, or of the first where they compare observers. Rows weigh by their time."""
    squares, total = np.zeros(len(arcs[0].states)), 0.0
    for arc in arcs[:1] if arcs[0].label else arcs:
        weights = np.diff(np.maximum(arc.t, arc.t[-1] / 2))
        squares, total = squares + weights @ (arc.error[:-1] ** 2 + arc.error[1:] ** 2) / 2, total + weights.sum()
    return dict(zip(arcs[0].states, np.sqrt(squares / (total or 1.0)).tolist(), strict=True))


def _rms_in_words(result: Judgement, rms: Mapping[str, float]) -> list[str]:
    word, bounds = ("proven std", proven_std(result)) if result.guarantee else ("goal", goal_std(result))
    state = max(bounds, key=lambda state: rms[state] / (bounds[state] or np.inf))
    return [
        f"With noise, over the second half of the time, the RMS error is largest against its {word} in `{state}`: "
        f"{rms[state]:.3g} against {bounds[state]:g}. That is a sample, and may fall on either side of the true std."
    ]


def scenario_notes(result: Judgement) -> list[str]:
    keys = [key for key in ("clock", "observers", "delay") if getattr(result.problem.simulation, key, None)]
    return [f"The guarantee need not cover simulation.{key}." for key in keys if result.guarantee]


def table_of(arcs: Sequence[Arc]) -> tuple[list[str], Iterator[list[Any]]]:
    many = len(arcs) > 1

    def rows() -> Iterator[list[Any]]:
        for number, arc in enumerate(arcs, 1):
            for row in zip(*(column.tolist() for column in arc.columns().values()), strict=True):
                yield [*row, arc.label or number] if many else list(row)

    return [*arcs[0].columns(), *["run"] * many], rows()


def figure_of(result: Judgement) -> Figure:
    if not result.arcs and to_simulate(result) is None:
        raise InputError(f"there is nothing to plot, as the result has no runs and no gains. It was: {result}")
    title = ": ".join(str(part) for part in (result.spec and result.spec.kind, result.verdict) if part)
    title += "" if result.arcs else f" (a simulated run{' of the Kalman filter' * (result.gains is None)})"
    figure = plot_arcs(result.arcs or _scenario(result), result.guarantee, title, goals_to_draw(result))
    # IPython draws a bare Figure only once pyplot has been used.
    figure._repr_png_ = functools.partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()
