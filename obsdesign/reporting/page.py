"""The sections that hold pictures, and the page around all sections."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import plural
from ..judge.judgement import Judgement
from ..kinds import kind_named
from ..model.drawing import Drawing
from ..model.outcome import Guarantee
from ..model.witness import Counterexample
from ..simulation.arc import Arc, Stop
from ..simulation.plot import banded_states
from . import charts, graph
from .envelope import settling_table
from .margin import Factors, Rates, margin
from .markup import Markup, bullets, facts, folded, joined, section, tag
from .runs import Runs, about_rate, breaking, goals_to_draw, scenario_notes
from .summary import basis_section, findings_section, gains_section, style

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def page(result: Judgement, file: Path | None, nominal: Runs | None, scenario: Sequence[Arc]) -> str:
    spec, gains, guarantee, kind = result.problem, result.gains, result.guarantee, kind_named(result.problem.kind)
    parts: list[Markup | None] = [findings_section(result)]
    found, rate = breaking(result), result.decay_rate
    if settling := settling_table(result):
        parts.append(section("Settling time of each state", "settling", settling.html()))
    if gains is None:
        parts.append(section("What the sensors see", "diagnosis", bullets(kind.diagnose(spec).lines)))
    elif about_rate(result):
        parts.append(margin_section(margin(kind, spec, gains, guarantee and result.certificate, rate)))
    if nominal:
        parts.append(runs_section(nominal, guarantee, found, rate))
    if scenario:
        given = "in the spec's `simulation`" if spec.simulation else "on a random timing"
        parts.append(scenario_section(result, scenario, "on the counterexample" if found else given))
    if (drawing := kind.display.drawing(spec, gains)) is not None:
        parts.append(drawing_section(drawing))
    parts += [gains_section(result), basis_section(result)]
    title = f"{file.name}: {kind.name} observer" if file else f"{kind.name} observer"
    footer = tag("footer", f"Made by obsdesign {__version__}. Times and rates are in the plant's own time unit.")
    body = tag("body", tag("main", tag("h1", title), *parts, footer, class_="obsdesign page"))
    return f"<!DOCTYPE html>\n{tag('html', tag('head', _HEAD, tag('title', title), style()), body, lang='en')}\n"


def _figure(picture: Markup | None, *caption: Any) -> Markup:
    return tag("figure", picture, tag("figcaption", *caption))


def margin_section(margin: Factors | Rates | None) -> Markup:
    if margin is None:
        content = tag("p", "There is no curve to draw: this observer has no fixed map from one error to the next.")
    elif isinstance(margin, Rates):
        content = _figure(
            charts.rate_chart(margin),
            f"The slowest decay that a search found for these gains, as the {margin.quantity} moves. A point below "
            "the line is a timing that misses the rate. A point above it proves nothing, as a slower timing may exist.",
        )
    else:
        content = _figure(charts.factor_chart(margin), _factors_in_words(margin))
    return section("Margin", "margin", content)


def _factors_in_words(factors: Factors) -> str:
    def peak(values: Any) -> str:
        k = int(np.argmax(np.where(factors.inside & (factors.gaps > 0), values, -np.inf)))
        size = f"1 − {1 - values[k]:.2g}" if 0.999 < values[k] < 1 else f"{values[k]:.5g}"
        return f"Among the allowed gaps drawn it peaks at {size}, at a gap of {factors.gaps[k]:.4g}."

    words = "What one gap v multiplies the error by"
    words += f", times exp({factors.rate:g} v) to allow for the rate. " if factors.rate else ". "
    if factors.certified is not None:
        words += f"With the solid curve below 1, any mix of allowed gaps keeps the rate. {peak(factors.certified)} "
        return (
            words + "The proof covers the gaps between those drawn. Where the dashed curve passes 1, the rate is lost."
        )
    words += f"Where the curve is above 1, repeating that gap misses the rate. {peak(factors.repeated)} "
    return words + "A curve below 1 proves nothing, as a mix of gaps can be worse than any one of them."


def runs_section(runs: Runs, guarantee: Guarantee | None, found: Counterexample | None, required: float) -> Markup:
    words = f"{plural(len(runs.random), 'run')} on random timings"
    words += "" if runs.worst is None else f" and one on the {'counterexample' if found else 'worst timing found'}"
    words += ", with no noise, from random first errors. A run with many events may end early."
    if guarantee and any(arc.known_from for arc in runs.arcs):
        words += " Time counts from when the guarantee applies."
    words += "".join(f" A run stopped early: {x}." for x in sorted({arc.stop for arc in runs.arcs} - {Stop.FINISHED}))
    return section("Runs", "runs", _figure(charts.run_chart(runs, guarantee, found, required), words))


def scenario_section(result: Judgement, arcs: Sequence[Arc], timing: str) -> Markup:
    guarantee, goals = result.guarantee, goals_to_draw(result)
    words = f"Plant and {'observer' if result.gains is not None else 'Kalman filter'} {timing}."
    if arcs[0].disturbed:
        words += " Each disturbance jumps between its bounds at random, and the model is at a corner of its tolerance."
    elif banded_states(arcs[0], guarantee, goals):
        words += " The noise is drawn from the spec's covariances. "
        words += (
            "A Gaussian error is within ±1 proven std at least 68% of the time, and within ±3 at least 99.7%. "
            "A start may lie outside the band, and off the scale."
            if guarantee
            else "One run cannot show a standard deviation: the counterexample's is computed."
        )
        words += "".join(f" {note}" for note in scenario_notes(result))
        words += "".join(f" A run stopped early: {x}." for x in sorted({arc.stop for arc in arcs} - {Stop.FINISHED}))
    elif guarantee and any(arc.known_from is None for arc in arcs):
        words += " The spec's scenario goes beyond what the guarantee assumes."
    return section("States and estimates", "states", _figure(charts.state_chart(arcs, guarantee, goals), words))


def drawing_section(drawing: Drawing) -> Markup:
    edges, names = graph.links(drawing), drawing.nodes
    sizes = f"{plural(len(names), 'node')} and {plural(len(edges), 'edge')}"
    if len(names) > graph.MOST_NODES or len(edges) > graph.MOST_EDGES:
        content = tag("p", f"{sizes} are too many to draw. `obsdesign diagnose --graphviz` writes them to a file.")
    else:
        table = facts((names[start], f"→ {names[end]}", label) for (start, end), label in edges.items())
        content = joined(_figure(graph.picture(drawing), drawing.legend), folded(sizes, table))
    return section("Structure", "structure", content)
