"""`export` and `report`."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..exporting.c_text import PRECISIONS
from ..exporting.collisions import library_collisions
from ..exporting.single import in_single
from ..exporting.subject import Subject
from ..exporting.targets import contents_of, paths_of, target_of
from ..files.outputs import expect_writable
from ..files.text import replacing, write_text
from ..reporting.runs import simulated, to_simulate
from .judging import judged, verify
from .loading import Source, quiet_numerics
from .result import Result

_MOST_RUNS = 200


def _with_rounded_gains(result: Result, progress: Callable[[str], None] | None) -> Result:
    """Proven again: by the same certificate, or else by a new one."""
    file = result.gain_file()
    spec = file.spec.with_gains(in_single(file.gains.as_dict()))
    if (again := verify(replace(file, gains=spec.gains), progress=progress)).exit_code:
        again = verify(spec, progress=progress)
    if again.verdict is not result.verdict:
        raise InputError(f"single precision is not enough, so use double. With its gains the result is {again}")
    return again


@quiet_numerics()
def export(
    source: Source,
    to: str | None = None,
    output: Path | str | None = None,
    *,
    name: str | None = None,
    precision: str = "double",
    self_test: bool = False,
    agent: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Verifies the gains and, if they pass, writes the observer as `c`, `python` or `mat`.

    `to` may be left to the suffix of `output`. C is a source and a header side by side, and `name` starts its
    identifiers. Its `precision` may be `single`, and `self_test` adds a program that tests it.
    With `agent`, the code is that of one agent of a network. `details["files"]` lists what was written.
    """
    target = target_of(to, output)
    if precision not in PRECISIONS:
        raise InputError(f"the precision `{precision}` is unknown. Use double or single.")
    if target != "c" and (self_test or precision != "double"):
        raise InputError("--precision single and --self-test are for --to c. Leave them out.")
    if target == "mat" and agent is not None:
        raise InputError("--agent gives a program, and a MAT file holds the whole network. Use --to c or --to python.")
    paths = paths_of(target, Path(output or "."), self_test=self_test)
    if name is not None and (target != "c" or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)):
        raise InputError(f"the name {name!r} is for --to c, and must be a letter and then letters, digits or _.")
    result = judged(source, progress, *paths)
    if result.exit_code:
        return result.noting("Nothing was exported: only proven or checked gains are.")
    try:
        result = result if precision == "double" else _with_rounded_gains(result, progress)
        subject = Subject(result.gain_file(), str(result.verdict), result.reason, PRECISIONS[precision], agent)
        contents = contents_of(subject, target, paths, name)
    except InputError as error:
        raise InputError(error.message, file=str(source) if isinstance(source, str | os.PathLike) else None) from None
    with contextlib.ExitStack() as stack:  # no file takes its place until all are written
        for path, content in zip(paths, contents, strict=True):
            stream = stack.enter_context(replacing(path, binary=True))
            stream.write(content)
            stream.flush()
    if target == "c":
        result = result.noting(*library_collisions(paths[1].name, contents[1].decode()))
    return result.noting(*(f"wrote {path}" for path in paths), files=list(map(str, paths)))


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
    from ..reporting.page import page  # loads Matplotlib, which `export` does without

    if not 1 <= runs <= _MOST_RUNS or seed < 0:
        raise InputError(f"runs must be from 1 to {_MOST_RUNS}, and the seed cannot be negative.")
    expect_writable(output)
    result = judged(source, progress, output)
    shown = to_simulate(result) is not None
    if progress and shown:
        progress("simulating")
    result, nominal, scenario = simulated(result, runs, seed) if shown else (result, None, [])
    named = Path(source) if isinstance(source, str | os.PathLike) else getattr(source, "path", None)
    write_text(output, page(result, named or result.problem.source, nominal, scenario))
    return result.noting(f"wrote {output}", output=str(output))
