"""`simulate`."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..files.outputs import picture_format
from ..files.tables import write_table
from ..files.text import replacing
from ..judge.judge import trial_duration
from ..kinds import kind_named
from ..kinds.witnesses import worst_timing
from ..numerics.search import Search
from ..reporting.runs import goals_to_draw, noisy_duration, summarised, table_of, to_simulate
from ..simulation.arc import Arc
from ..simulation.plot import plot_arcs
from ..simulation.schedules import SCHEDULES, Trial
from .judging import judged
from .loading import Source, quiet_numerics
from .result import Result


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
    picture = None if plot is None else picture_format(plot, "png")
    result = judged(source, progress, output, plot)
    if (spec := to_simulate(result)) is None:
        return result.noting("There are no gains, so nothing was simulated.")
    if result.gains is None:
        result = result.noting("There are no gains, so the Kalman filter was simulated.")
    kind, guarantee = kind_named(spec.kind), result.guarantee
    cycle = result.counterexample if schedule in (None, "worst") else None
    if cycle is None and schedule == "worst":
        cycle = worst_timing(kind, spec, spec.gains, Search())
    duration = duration or getattr(spec.simulation, "duration", None) or noisy_duration(result)
    duration = duration or 1.5 * trial_duration(spec, result.decay_rate if guarantee else 0.0)
    arcs: list[Arc] = []
    for run in range(runs):
        if progress:
            progress(f"run {run + 1}/{runs}")
        trial = Trial(
            duration,
            schedule or "random",
            cycle,
            seed + run,
            points=600 if runs == 1 else 100,
            certificate=result.certificate,
        )
        arcs += kind.simulate(spec, spec.gains, trial)
    result = summarised(result, arcs)
    if output is not None:
        write_table(output, *table_of(arcs))
    if plot is not None:
        with replacing(plot, binary=True) as stream:
            figure = plot_arcs(arcs, guarantee, f"{spec.kind}: {result.verdict}", goals_to_draw(result))
            figure.savefig(stream, format=picture, dpi=110)
    return result
