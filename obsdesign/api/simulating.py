"""`simulate`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.documents import GainFile
from ..files.tables import write_table
from ..files.text import replacing
from ..judge.judge import trial_duration
from ..judge.verifying import verify
from ..kinds import kind_named
from ..model.outcome import Verdict
from ..numerics.search import Search
from ..simulation.arc import Arc, Stop
from ..simulation.plot import plot_arcs
from ..simulation.rounding import peak_state, rounding_from, rounding_notes
from ..simulation.schedules import SCHEDULES, Trial
from .loading import Source, quiet_numerics, resolve
from .result import Result


def judged(source: Source, progress: Callable[[str], None] | None = None) -> Result:
    """The verdict on the gains of a gain file or a spec; a spec with none is designed first."""
    item = resolve(source)
    if isinstance(item, GainFile) or item.gains is not None:
        return verify(item, progress=progress)
    from ..judge.designing import design

    return design(item, progress=progress)


@quiet_numerics()
def simulate(
    source: Source,
    *,
    duration: float | None = None,
    schedule: str | None = None,
    seed: int = 0,
    runs: int = 1,
    output: Path | str | None = None,
    plot: Path | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Runs plant and observer; the result holds the `arcs`. `output` names a CSV file, `plot` a picture.

    The schedule is `random` unless the gains are refuted: then it is the counterexample.
    """
    if schedule is not None and schedule not in SCHEDULES:
        raise InputError(f"the schedule `{schedule}` is unknown. Use one of {', '.join(SCHEDULES)}.")
    if runs < 1 or seed < 0 or not (duration is None or 0 < duration < math.inf):
        raise InputError("runs and duration must be above 0, and the seed cannot be negative.")
    picture = None if plot is None else Path(plot).suffix.lower().lstrip(".") or "png"
    if picture not in (None, "png", "svg", "pdf"):
        raise InputError("is not a picture format. End the name in .png, .svg or .pdf.", file=str(plot))
    result = judged(source, progress)
    if result.gains is None:
        return replace(result, notes=(*result.notes, "There are no gains, so nothing was simulated."))
    spec, kind, guarantee = result.spec, kind_named(result.spec.kind), result.guarantee
    cycle = result.counterexample if schedule in (None, "worst") else None
    if cycle is None and schedule == "worst":
        cycle = kind.worst_timing(spec, result.gains, Search())
    duration = duration or getattr(spec.simulation, "duration", None)
    duration = duration or 1.5 * trial_duration(spec, guarantee.decay_rate if guarantee else 0.0)
    arcs: list[Arc] = []
    for run in range(runs):
        if progress:
            progress(f"run {run + 1}/{runs}")
        trial = Trial(duration, schedule or "random", cycle, seed + run, points=600 if runs == 1 else 100)
        arcs += kind.simulate(spec, result.gains, trial)
    result = _summarised(result, arcs)
    if output is not None:
        write_table(output, *_table(arcs))
    if plot is not None:
        with replacing(plot, binary=True) as stream:
            plot_arcs(arcs, guarantee, f"{spec.kind}: {result.verdict}").savefig(stream, format=picture, dpi=110)
    return result


def _summarised(result: Result, arcs: Sequence[Arc]) -> Result:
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
    notes += rounding_notes(arcs, result.guarantee)
    notes += [f"A run stopped early: {stop}." for stop in summary["stops"] if stop != Stop.FINISHED]
    if result.verdict is Verdict.PROVEN:
        claim = result.guarantee
        covered = [arc for arc in arcs if arc.known_from is not None]
        floor = claim.figures().get("error_bound", 0.0)
        outside = sum(arc.leaves(claim.decay_rate, claim.overshoot, floor) is not None for arc in covered)
        summary |= {"runs_covered": len(covered), "runs_outside_envelope": outside}
        if len(covered) < len(arcs):
            notes.append(f"{len(arcs) - len(covered)} of {len(arcs)} runs go beyond what the guarantee assumes.")
        if outside:
            reason = (
                f"the certificate passed, but {outside} of {len(arcs)} runs left its envelope. Do not use the gains."
            )
            result = replace(result, verdict=Verdict.UNDECIDED, reason=reason, guarantee=None)
    details = {**result.details, "simulation": summary}
    return replace(result, details=details, notes=(*result.notes, *notes), arcs=tuple(arcs))


def _table(arcs: Sequence[Arc]) -> tuple[list[str], Iterator[list[Any]]]:
    many = len(arcs) > 1

    def rows() -> Iterator[list[Any]]:
        for number, arc in enumerate(arcs, 1):
            for row in zip(*(column.tolist() for column in arc.columns().values()), strict=True):
                yield [*row, arc.label or number] if many else list(row)

    return [*arcs[0].columns(), *["run"] * many], rows()
