"""`report`."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..files.outputs import expect_writable, protect
from ..files.text import write_text
from ..reporting.page import page
from ..reporting.runs import simulated
from .judging import judged
from .loading import Source, quiet_numerics, resolve
from .result import Result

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
    if not 1 <= runs <= _MOST_RUNS or seed < 0:
        raise InputError(f"runs must be from 1 to {_MOST_RUNS}, and the seed cannot be negative.")
    protect(output, item := resolve(source))
    expect_writable(output)
    result = judged(item, progress)
    if progress and result.gains is not None:
        progress("simulating")
    result, nominal, scenario = (result, None, []) if result.gains is None else simulated(result, runs, seed)
    named = Path(source) if isinstance(source, str | os.PathLike) else getattr(source, "path", None)
    write_text(output, page(result, named or result.problem.source, nominal, scenario))
    return result.noting(f"wrote {output}", output=str(output))
