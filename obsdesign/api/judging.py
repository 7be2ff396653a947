"""`design`, `verify`, `limit` and `diagnose`."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..files.documents import GainFile
from ..files.outputs import protect
from ..files.text import write_text
from ..judge.judge import NUMERICAL, judge_gain_file, refuted, start_search, witness
from ..judge.judgement import Judgement
from ..judge.searching import judge_designs, judge_limit, judge_own_gains
from ..judge.time_limits import after_check
from ..kinds import kind_named
from ..numerics.search import Search
from .loading import Source, quiet_numerics, resolve, spec_and_gains
from .result import Result


def _remarked(judgement: Judgement) -> Result:
    return Result.of(judgement).noting(*kind_named(judgement.problem.kind).hints.remarks(judgement.problem))


@quiet_numerics()
def design(
    spec: Source,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Designs gains for a spec and verifies them. Gains that the spec holds are ignored.

    With no rate in the spec, the aim is 0.1 / (longest gap), lowered in steps if that is out of reach.
    """
    return _remarked(judge_designs(*spec_and_gains(spec), start_search(solver, time_limit, progress)))


@quiet_numerics()
def verify(
    source: Source,
    *,
    rigorous: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Checks a gain file's certificate and re-simulates; for a spec with gains, seeks a certificate or a witness.

    With `rigorous`, the certificate is checked in ball arithmetic from the start, which is slower.
    """
    item = resolve(source)
    search = start_search(solver, time_limit, progress)
    if isinstance(item, GainFile):
        return Result.of(after_check(judge_gain_file(item, rigorous, search), search))
    if item.gains is None and item.owes_rate:
        file = str(source) if isinstance(source, str | os.PathLike) else None
        message = "the spec has no gains to verify. Add `gains:`, or run `obsdesign design` on it."
        raise InputError(message, file=file, line=1 if file else None, key=("gains",))
    found = judge_own_gains(item, search)
    if rigorous and not found.exit_code:
        found = after_check(judge_gain_file(found.gain_file(), True, search), search)
    return _remarked(found)


def judged(source: Source, progress: Callable[[str], None] | None, *outputs: Path | str | None) -> Result:
    """The verdict on the gains; a spec with none is designed first. No output may take an input's place."""
    protect(outputs, item := resolve(source))
    return design(item, progress=progress) if item.gains is None else verify(item, progress=progress)


@quiet_numerics()
def limit(
    source: Source,
    *,
    sensor: str | None = None,
    agent: str | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Brackets the longest admissible gap, or the shortest dwell, for the given gains or over all gains.

    `sensor` or `agent` names the one whose longest gap varies, while the others keep theirs.
    """
    spec, gains = spec_and_gains(source)
    if sensor is not None and spec.agent_names:
        raise InputError("--sensor needs a spec with `sensors`. For an agent with its own timer, use --agent.")
    if agent is not None and not spec.has_own_timers:
        raise InputError("--agent needs an intermittent-network, where each agent has its own timer. Leave it out.")
    name = sensor if agent is None else agent
    return _remarked(judge_limit(spec, gains, name, start_search(solver, time_limit, progress)))


@quiet_numerics()
def diagnose(source: Source, *, graphviz: Path | str | None = None) -> Result:
    """What the sensors can see, in the user's names. `refuted` if that rules out every gain, else no verdict.

    `graphviz` names a file for the graph or the location observer, in the DOT language.
    """
    protect([graphviz], item := resolve(source))
    spec, gains = spec_and_gains(item)
    kind = kind_named(spec.kind)
    try:
        diagnosis = kind.diagnose(spec)
    except InputError:
        raise
    except NUMERICAL:
        raise InputError("the plant's numbers are beyond the range of floating point. Change units.") from None
    if graphviz is not None:
        if (drawing := kind.display.drawing(spec, gains)) is None:
            raise InputError(f"a {kind.name} spec has no graph to draw. Leave --graphviz out.")
        write_text(graphviz, drawing.as_graphviz())
    obstruction = witness(lambda: kind.obstruction(spec, spec.required_rate, Search()))
    found = refuted(spec, None, obstruction) if obstruction else Result(None, "nothing found rules out a design.", spec)
    return _remarked(found).noting(*diagnosis.lines, diagnosis=diagnosis.facts)
