"""The formats of an export, and the files of each."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..files.outputs import protect_unnamed
from . import c, mat, python
from .collisions import without_collisions
from .names import identifier
from .subject import SIGNATURE, Subject

_SUFFIXES = {"c": (".c", ".h"), "python": (".py",), "mat": (".mat",)}
_STANDARD_HEADERS = ("float", "math", "stddef")
_SIGNED_BYTES = 200  # every format has its signature this near the start


def target_of(to: str | None, output: Path | str | None) -> str:
    suffix = Path(output or "").suffix.lower()
    implied = next((target for target, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    target = implied if to is None else str(to).lower()
    if target is None or target not in _SUFFIXES:
        problem = "no format is given" if to is None else f"the format `{to}` is unknown"
        raise InputError(f"{problem}. Use --to c, --to python or --to mat.")
    if implied not in (None, target):
        raise InputError(f"is not a name for --to {target}. End it in {_SUFFIXES[target][0]}.", file=str(output))
    return target


def paths_of(target: str, output: Path, *, self_test: bool = False) -> list[Path]:
    """The files to write. Of those that exist, only `output` itself and earlier exports may be replaced."""
    first = output / f"observer{_SUFFIXES[target][0]}" if os.path.isdir(output) else output
    paths = _c_paths(first) if target == "c" else [first]
    paths += [paths[0].with_name(f"{paths[0].stem}_test.c")] * self_test
    for path in paths:
        if path != output:
            protect_unnamed(path, SIGNATURE, within=_SIGNED_BYTES)
    return paths


def _c_paths(output: Path) -> list[Path]:
    stem = output.stem if output.suffix.lower() in _SUFFIXES["c"] else output.name
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError("is not a file, and C needs two. Name one such as observer.c.", file=str(output))
    if not re.fullmatch(r"[\w .+-]+", stem) or stem.lower() in _STANDARD_HEADERS:
        raise InputError("cannot be named in an #include. Use a plain name such as observer.c.", file=str(output))
    return [output.with_name(stem + suffix) for suffix in _SUFFIXES["c"]]


def _c_files(subject: Subject, paths: list[Path], name: str) -> list[str]:
    """The source, the header and, if there is a path for it, the self-test."""
    header_file = paths[1].name
    header, code = c.generate(subject, name, header_file)
    return [code, header, *(c.self_test(subject, name, header_file) for _ in paths[2:])]


def contents_of(subject: Subject, target: str, paths: list[Path], name: str | None) -> list[bytes]:
    if target == "c":
        name = name or identifier(paths[0].stem, "observer")
        return [text.encode() for text in without_collisions(partial(_c_files, subject, paths), name)]
    return [mat.generate(subject) if target == "mat" else python.generate(subject).encode()]
