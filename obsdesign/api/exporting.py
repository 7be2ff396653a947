"""`export`."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..exporting import c, mat, python
from ..exporting.names import identifier
from ..exporting.subject import SIGNATURE, Subject
from ..files.text import read_bytes, replacing
from .loading import Source, quiet_numerics
from .result import Result
from .simulating import judged

_SUFFIXES = {"c": (".c", ".h"), "python": (".py",), "mat": (".mat",)}
_STANDARD_HEADERS = ("float", "math", "stddef")


@quiet_numerics()
def export(
    source: Source,
    to: str | None = None,
    output: Path | str | None = None,
    *,
    name: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Verifies the gains and, if they pass, writes the observer as `c`, `python` or `mat`.

    `to` may be left to the suffix of `output`. C is a source and a header side by side, and `name` starts its
    identifiers. `details["files"]` lists what was written.
    """
    target = _target(to, output)
    paths = _paths(target, Path(output or "."), source)
    if name is not None and (target != "c" or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)):
        raise InputError(f"the name {name!r} is for --to c, and must be a letter and then letters, digits or _.")
    result = judged(source, progress)
    if result.exit_code:
        return replace(result, notes=(*result.notes, "Nothing was exported: only proven or checked gains are."))
    subject = Subject(result.gain_file(), str(result.verdict), result.reason)
    try:
        if target == "c":
            header, code = c.generate(subject, name or identifier(paths[0].stem, "observer"), paths[1].name)
            contents = [code.encode(), header.encode()]
        else:
            contents = [mat.generate(subject) if target == "mat" else python.generate(subject).encode()]
    except InputError as error:
        raise InputError(error.message, file=str(source) if isinstance(source, str | os.PathLike) else None) from None
    with contextlib.ExitStack() as stack:  # no file takes its place until all are written
        for path, content in zip(paths, contents, strict=True):
            stream = stack.enter_context(replacing(path, binary=True))
            stream.write(content)
            stream.flush()
    files = [str(path) for path in paths]
    notes = (*result.notes, *(f"wrote {file}" for file in files))
    return replace(result, details={**result.details, "files": files}, notes=notes)


def _target(to: str | None, output: Path | str | None) -> str:
    suffix = Path(output or "").suffix.lower()
    implied = next((target for target, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    target = implied if to is None else str(to).lower()
    if target is None or target not in _SUFFIXES:
        problem = "no format is given" if to is None else f"the format `{to}` is unknown"
        raise InputError(f"{problem}. Use --to c, --to python or --to mat.")
    if implied not in (None, target):
        raise InputError(f"is not a name for --to {target}. End it in {_SUFFIXES[target][0]}.", file=str(output))
    return target


def _paths(target: str, output: Path, source: Source) -> list[Path]:
    if os.path.isdir(output):
        output /= "observer" + _SUFFIXES[target][0]
    paths = _c_paths(output) if target == "c" else [output]
    for path in filter(os.path.exists, paths):
        if isinstance(source, str | os.PathLike) and os.path.exists(source) and os.path.samefile(path, source):
            raise InputError("is also an input, and would be overwritten. Name another output.", file=str(path))
        if path != output and SIGNATURE.encode() not in read_bytes(path)[:200]:
            message = "would be overwritten too, and is not an earlier export. Move it, or name another output."
            raise InputError(message, file=str(path))
    return paths


def _c_paths(output: Path) -> list[Path]:
    stem = output.stem if output.suffix.lower() in _SUFFIXES["c"] else output.name
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError("is not a file, and C needs two. Name one such as observer.c.", file=str(output))
    if not re.fullmatch(r"[\w .+-]+", stem) or stem.lower() in _STANDARD_HEADERS:
        raise InputError("cannot be named in an #include. Use a plain name such as observer.c.", file=str(output))
    return [output.with_name(stem + suffix) for suffix in _SUFFIXES["c"]]
