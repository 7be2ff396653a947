"""`diagnose`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..files.text import write_text
from ..judge.judge import NUMERICAL, refuted, witness
from ..kinds import kind_named
from ..numerics.search import Search
from .loading import Source, quiet_numerics, spec_and_gains
from .result import Result


@quiet_numerics()
def diagnose(source: Source, *, graphviz: Path | str | None = None) -> Result:
    """What the sensors can see, in the user's names. `refuted` if that rules out every gain, else no verdict.

    `graphviz` names a file for the graph or the location observer, in the DOT language.
    """
    spec, gains = spec_and_gains(source)
    kind = kind_named(spec.kind)
    try:
        diagnosis = kind.diagnose(spec)
    except InputError:
        raise
    except NUMERICAL:
        raise InputError("the plant's numbers are beyond the range of floating point. Change units.") from None
    if graphviz is not None:
        if (drawing := kind.drawing(spec, gains)) is None:
            raise InputError(f"a {kind.name} spec has no graph to draw. Leave --graphviz out.")
        write_text(graphviz, drawing.as_graphviz())
    obstruction = witness(lambda: kind.obstruction(spec, spec.required_rate, Search()))
    result = (
        refuted(spec, None, obstruction) if obstruction else Result(None, "nothing found rules out a design.", spec)
    )
    return replace(result, details={"diagnosis": diagnosis.facts}, notes=tuple(diagnosis.lines))
