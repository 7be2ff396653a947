"""Refusing an output before any work is done."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..model.spec import Spec
from .documents import GainFile
from .text import descriptor


def protect(outputs: Iterable[Path | str | None], source: Spec | GainFile, *more: Path | str) -> None:
    """Refuses an output that would take the place of an input, or of a plant file that the spec names."""
    own = [source.path] if isinstance(source, GainFile) else [source.source, *source.origins.values()]
    inputs = [path for path in (*own, *more) if path is not None and os.path.exists(path)]
    for output in outputs:
        if output is not None and os.path.isfile(output) and any(os.path.samefile(output, path) for path in inputs):
            raise InputError("is also an input, and would be overwritten. Name another output.", file=str(output))


def expect_writable(output: Path | str) -> None:
    if descriptor(output) is not None:
        return
    if os.path.isdir(real := os.path.realpath(output)) or not os.path.isdir(os.path.dirname(real)):
        raise InputError("cannot be written. Name a file in a folder that exists.", file=str(output))


def picture_format(path: Path | str, default: str = "") -> str:
    if (suffix := Path(path).suffix.lower()[1:] or default) not in ("png", "svg", "pdf"):
        raise InputError("is not a picture format. End the name in .png, .svg or .pdf.", file=str(path))
    return suffix
