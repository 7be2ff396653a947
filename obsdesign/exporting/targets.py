"""The formats of an export, and the files of each."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..errors import InputError
from ..files.text import read_bytes
from . import c, mat, python
from .names import identifier
from .subject import SIGNATURE, Subject

_SUFFIXES = {"c": (".c", ".h"), "python": (".py",), "mat": (".mat",)}
_STANDARD_HEADERS = ("float", "math", "stddef")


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
    if os.path.isdir(output):
        output /= "observer" + _SUFFIXES[target][0]
    paths = _c_paths(output) if target == "c" else [output]
    paths += [paths[0].with_name(f"{paths[0].stem}_test.c")] * self_test
    for path in filter(os.path.exists, paths):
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


def contents_of(subject: Subject, target: str, paths: list[Path], name: str | None) -> list[bytes]:
    if target == "c":
        names = name or identifier(paths[0].stem, "observer"), paths[1].name
        header, code = c.generate(subject, *names)
        return [code.encode(), header.encode(), *(c.self_test(subject, *names).encode() for _ in paths[2:])]
    return [mat.generate(subject) if target == "mat" else python.generate(subject).encode()]
