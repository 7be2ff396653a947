"""What every command returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..files.documents import GainFile
from ..model.outcome import Counterexample, Limit, Verdict
from ..model.section import FrozenDict
from ..simulation.arc import Arc

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """A verdict, the reason for it, and what stands behind it. Only `diagnose` may leave the verdict None."""

    verdict: Verdict | None
    reason: str
    spec: Any = None
    gains: Any = None
    certificate: Any = None
    guarantee: Any = None
    counterexample: Counterexample | None = None
    limit: Limit | None = None
    details: Mapping[str, Any] = field(default_factory=FrozenDict)
    notes: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=FrozenDict)
    arcs: tuple[Arc, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "details", FrozenDict(self.details))
        object.__setattr__(self, "provenance", FrozenDict(self.provenance))

    def __repr__(self) -> str:
        return f"<Result {self}>"

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}" if self.verdict else self.reason

    def _repr_html_(self) -> str:
        from .reporting import notebook_view

        return notebook_view(self)

    def plot(self) -> Figure:
        """A Matplotlib figure of the result's runs; where it has none, of one run with its gains."""
        from .reporting import figure_of

        return figure_of(self)

    @property
    def exit_code(self) -> int:
        return self.verdict.exit_code if self.verdict else 0

    def gain_file(self) -> GainFile:
        if self.exit_code or self.certificate is None or self.guarantee is None:
            raise InputError(f"there is no gain file, as no gains were proven. The result was: {self}")
        return GainFile(self.spec, self.gains, self.certificate, self.guarantee, FrozenDict(self.provenance))

    def save(self, path: Path | str) -> None:
        """Writes the gain file: JSON if the name ends in .json, else YAML."""
        self.gain_file().save(path)

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        sections = {name: getattr(self, name) for name in ("guarantee", "counterexample", "limit", "gains")}
        content = {"verdict": self.verdict and str(self.verdict), "reason": self.reason}
        content |= {"kind": self.spec.kind} if self.spec is not None else {}
        content |= {name: section.as_dict() for name, section in sections.items() if section is not None}
        extras = {"provenance": self.provenance, "notes": self.notes}
        plain: dict[str, Any] = jsonable({**content, **self.details, **{key: x for key, x in extras.items() if x}})
        return plain


def jsonable(value: Any) -> Any:
    """Plain data that strict JSON can hold: what is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
