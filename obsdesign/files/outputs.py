"""Refusing an output before any work is done."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import InputError
from ..model.spec import Spec
from .documents import GainFile


def protect(output: Path | str | None, *inputs: Spec | GainFile | Path | str | None) -> None:
    """Refuses an output that would take the place of an input, or of a plant file that a spec among them names."""
    for item in inputs if output is not None and os.path.isfile(output) else ():
        if isinstance(item, Spec):
            protect(output, item.source, *item.origins.values())
        elif isinstance(item, GainFile):
            protect(output, item.path)
        elif item is not None and os.path.exists(item) and os.path.samefile(str(output), item):
            raise InputError("is also an input, and would be overwritten. Name another output.", file=str(output))


def expect_writable(output: Path | str) -> None:
    if os.path.isdir(real := os.path.realpath(output)) or not os.path.isdir(os.path.dirname(real)):
        raise InputError("cannot be written. Name a file in a folder that exists.", file=str(output))


def picture_format(path: Path | str, default: str = "") -> str:
    if (suffix := Path(path).suffix.lower()[1:] or default) not in ("png", "svg", "pdf"):
        raise InputError("is not a picture format. End the name in .png, .svg or .pdf.", file=str(path))
    return suffix
