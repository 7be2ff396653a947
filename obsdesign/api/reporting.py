"""`report`, and how a result shows itself."""

from __future__ import annotations

import contextlib
import functools
import io
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files.text import write_text
from ..judge.judge import NUMERICAL
from ..kinds import kind_named
from ..model.outcome import Counterexample, Verdict
from ..numerics.search import Search
from ..reporting import summary
from ..reporting.margin import margin
from ..reporting.markup import Markup, bullets, folded, joined, section, tag
from ..reporting.runs import Runs, nominal_runs, time_to_show
from ..simulation.arc import Arc
from ..simulation.plot import plot_arcs
from ..simulation.rounding import rounding_notes
from ..simulation.schedules import Trial
from .loading import Source, quiet_numerics
from .result import Result, jsonable
from .simulating import judged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RUNS = 200


@quiet_numerics()
def report(
    source: Source,
    output: Path | str = "report.html",
    *,
    runs: int = 8,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Judges a gain file or a spec and, whatever the verdict, writes one self-contained HTML page about it.

    `runs` is the number of runs on random timings. The result holds all runs as its `arcs`.
    """
    from ..reporting import page  # loads Matplotlib, which a notebook's summary does without

    if not 1 <= runs <= _MOST_RUNS or seed < 0:
        raise InputError(f"runs must be from 1 to {_MOST_RUNS}, and the seed cannot be negative.")
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and os.path.exists(path) and os.path.exists(output) and os.path.samefile(path, output):
        raise InputError("is also an input, and would be overwritten. Name another output.", file=str(output))
    if os.path.isdir(output) or not os.path.isdir(Path(output).resolve().parent):
        raise InputError("cannot be written. Name a file in a folder that exists.", file=str(output))
    result = judged(source, progress)
    spec, gains, kind = result.spec, result.gains, kind_named(result.spec.kind)
    pictures: list[Markup] = []
    if gains is None:
        pictures.append(section("What the sensors see", "diagnosis", bullets(kind.diagnose(spec).lines)))
    else:
        if progress:
            progress("simulating")
        result, nominal, scenario = _simulated(result, runs, seed)
        guarantee, found, rate = result.guarantee, _breaking(result), _rate(result)
        pictures.append(page.margin_section(margin(kind, spec, gains, guarantee and result.certificate, rate)))
        if nominal:
            pictures.append(page.runs_section(nominal, guarantee, found, rate))
        if scenario:
            given = "in the spec's `simulation`" if spec.simulation else "on a random timing"
            pictures.append(page.scenario_section(scenario, guarantee, "on the counterexample" if found else given))
    if (drawing := kind.drawing(spec, gains)) is not None:
        pictures.append(page.drawing_section(drawing))
    named = path or getattr(source, "path", None) or spec.source
    title = f"{named.name}: {kind.name} observer" if named else f"{kind.name} observer"
    write_text(output, page.page(title, _findings(result), pictures, _gains(result), _basis(result)))
    return replace(result, details={**result.details, "output": str(output)}, notes=(*result.notes, f"wrote {output}"))


def _breaking(result: Result) -> Counterexample | None:
    """The counterexample, if it is a timing within the spec that shows in the error."""
    found = result.counterexample
    return None if result.limit or (found and found.runs) else found


def _rate(result: Result) -> float:
    return float(result.guarantee.decay_rate if result.guarantee else result.spec.required_rate)


def _duration(result: Result) -> float:
    return time_to_show(_rate(result), _breaking(result), result.spec.time_scale)


def _scenario(result: Result, seed: int = 0, nominal: Runs | None = None) -> list[Arc]:
    """The spec's own simulation; for refuted gains, on the timing that breaks them."""
    spec, kind = result.spec, kind_named(result.spec.kind)
    found, duration = _breaking(result), _duration(result)
    if nominal and not found:
        duration = min(duration, max(1.5 * nominal.settled_by, 8 * spec.time_scale))
    duration = getattr(spec.simulation, "duration", None) or duration
    return kind.simulate(spec, result.gains, Trial(duration, cycle=found, seed=seed))


def _simulated(result: Result, count: int, seed: int) -> tuple[Result, Runs | None, list[Arc]]:
    """The runs to show. One that leaves a proven envelope takes the verdict away."""
    spec, gains, kind, claim = result.spec, result.gains, kind_named(result.spec.kind), result.guarantee
    nominal, scenario, notes = None, [], list(result.notes)
    try:
        cycle = _breaking(result) or kind.worst_timing(spec, gains, Search())
        nominal = nominal_runs(kind, spec, gains, cycle, _duration(result), count, seed)
        scenario = _scenario(result, seed, nominal)
    except NUMERICAL as error:
        notes.append(f"Not all runs are shown, as a simulation failed: {error}")
    arcs = (*scenario, *(nominal.arcs if nominal else ()))
    notes += rounding_notes(scenario, claim)
    if claim is not None:
        floor = claim.figures().get("error_bound", 0.0)
        if outside := sum(arc.leaves(claim.decay_rate, claim.overshoot, floor) is not None for arc in arcs):
            left = f"{outside} of {len(arcs)} runs left its envelope"
            if result.verdict is Verdict.PROVEN:
                reason = f"the certificate passed, but {left}. Do not use the gains."
                result = replace(result, verdict=Verdict.UNDECIDED, reason=reason, guarantee=None)
            else:
                notes.append(f"The bound comes from other samples than these, and {left}.")
    return replace(result, notes=tuple(notes), arcs=arcs), nominal, scenario


def _timers(result: Result) -> dict[str, list[tuple[float, float]]]:
    with contextlib.suppress(*NUMERICAL):  # gains that were not accepted need not make an observer
        if result.gains is not None:
            return kind_named(result.spec.kind).observer(result.spec, result.gains).timers
    return {}


def _findings(result: Result) -> Markup:
    parts: list[Any] = [summary.verdict_line(result.verdict, result.reason), bullets(result.notes)]
    timing = result.spec and summary.timing_table(result.spec.timing.as_dict(), _timers(result))
    if result.guarantee is not None:
        words = summary.guarantee_in_words(result.verdict, result.guarantee)
        parts.append(section("Guarantee", "guarantee", words, timing))
    if result.limit is not None:
        parts.append(section("Limit", "limit", summary.data(jsonable(result.limit.as_dict()))))
    if result.counterexample is not None:
        words = summary.counterexample_in_words(result.counterexample)
        parts.append(section("Counterexample", "counterexample", words, None if result.limit else timing))
    return joined(parts)


def _gains(result: Result) -> Markup | None:
    if result.gains is None or result.spec is None:
        return None
    kind = kind_named(result.spec.kind)
    law = bullets(tag("code", part) for part in kind.update_law(result.spec, result.gains).split("; "))
    order = tag("p", f"The states are, in order: {', '.join(result.spec.state_names)}.")
    return section("Gains", "gains", law, order, summary.data(result.gains.as_dict()))


def _basis(result: Result) -> Markup:
    parts = {
        "Spec": {key: value for key, value in result.spec.as_dict().items() if key != "gains"},
        "Certificate": result.guarantee and result.certificate.as_dict(),
        "The paper's closed-form conditions (no verdict rests on them)": result.details.get("published"),
        "Provenance": result.provenance,
    }
    return section("Details", "details", [folded(key, summary.data(jsonable(x))) for key, x in parts.items() if x])


def notebook_view(result: Result) -> str:
    """The verdict and what stands behind it, with no simulation."""
    details = folded("Details", summary.data(jsonable(result.details))) if result.details else None
    return tag("div", summary.style(), _findings(result), _gains(result), details, class_="obsdesign")


@quiet_numerics()
def figure_of(result: Result) -> Figure:
    if not result.arcs and (result.gains is None or result.spec is None):
        raise InputError(f"there is nothing to plot, as the result has no runs and no gains. It was: {result}")
    title = ": ".join(str(part) for part in (result.spec and result.spec.kind, result.verdict) if part)
    title += "" if result.arcs else " (a simulated run)"
    figure = plot_arcs(result.arcs or _scenario(result), result.guarantee, title)
    # IPython draws a bare Figure only once pyplot has been used.
    figure._repr_png_ = functools.partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()
