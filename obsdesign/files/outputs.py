"""Refusing an output before any work is done."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..model.spec import Spec
from .documents import GainFile
from .text import descriptor, read_bytes


def protect(outputs: Iterable[Path | str | None], source: Spec | GainFile, *more: Path | str) -> None:
    """Refuses an output that would take the place of an input, or of a plant file that the spec names."""
    own = [source.path] if isinstance(source, GainFile) else [source.source, *source.origins.values()]
    inputs = [path for path in (*own, *more) if path is not None and os.path.exists(path)]
    for output in outputs:
        if output is not None and os.path.isfile(output) and any(os.path.samefile(output, path) for path in inputs):
            raise InputError("is also an input, and would be overwritten. Name another output.", file=str(output))


def protect_unnamed(output: Path, signature: str, *, within: int | None = None) -> None:
    """Refuses to replace a file that the user did not name, unless it has the signature of an earlier output.

    The signature has to stand `within` that many bytes of the start, or else anywhere.
    """
    if os.path.isfile(output) and signature.encode() not in read_bytes(output)[:within]:
        message = "would be overwritten, and is not an earlier export or report. Move it, or name another output."
        raise InputError(message, file=str(output))


def expect_writable(output: Path | str) -> None:
    if descriptor(output) is not None:
        return
    if os.path.isdir(real := os.path.realpath(output)) or not os.path.isdir(os.path.dirname(real)):
        raise InputError("cannot be written. Name a file in a folder that exists.", file=str(output))


def picture_format(path: Path | str, default: str = "") -> str:
    if (suffix := Path(path).suffix.lower()[1:] or default) not in ("png", "svg", "pdf"):
        raise InputError("is not a picture format. End the name in .png, .svg or .pdf.", file=str(path))
    return suffix
