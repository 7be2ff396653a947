"""Reading files, and taking whatever a command is given."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..files.documents import GainFile, parse_spec, read
from ..judge.judgement import Judgement
from ..kernel.arithmetic.float_mode import default_float_mode
from ..kernel.arithmetic.precision import DOUBLE, precision
from ..kernel.arithmetic.turns import own_turn
from ..kinds import kind_named
from ..kinds.base import starter
from ..model.section import Section
from ..model.spec import Spec
from ..numerics.quiet import ignoring_warnings

Source = Spec | GainFile | Judgement | Mapping[str, Any] | str | os.PathLike[str]


def load(path: Path | str) -> Any:
    """The spec or the `GainFile` in a YAML or JSON file."""
    with default_float_mode():
        return read(path)


def init(kind: str) -> str:
    """A commented spec of this kind to start from."""
    return starter(kind_named(kind))


def resolve(source: Source) -> Spec | GainFile:
    if isinstance(source, Judgement):
        if source.certificate is not None and source.guarantee is not None:
            return source.gain_file()
        return source.problem.with_gains(source.gains)
    if isinstance(source, Spec | GainFile):
        return source
    if isinstance(source, Mapping):
        return parse_spec(dict(source))
    if isinstance(source, str | os.PathLike):
        return read(Path(source))
    raise InputError(f"expected a spec, a gain file, a result or a path, not a {type(source).__name__}.")


def spec_and_gains(source: Source) -> tuple[Spec, Section | None]:
    item = resolve(source)
    return (item.spec, item.gains) if isinstance(item, GainFile) else (item, item.gains)


@contextlib.contextmanager
def quiet_numerics() -> Iterator[None]:
    """The settings under which every command computes, whatever the caller's are. Other threads wait for their turn.

    Overflow is expected and handled where it happens. One BLAS thread is faster at these sizes, and repeatable;
    no bound rests on it.
    """
    with (
        own_turn(),
        precision(DOUBLE),
        np.errstate(all="ignore"),
        ignoring_warnings(RuntimeWarning),
        threadpool_limits(1),
    ):
        yield
