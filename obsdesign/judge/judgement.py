"""What the judge found. `api.result.Result` adds the ways to show it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypedDict, Unpack

import numpy as np

from ..errors import InputError
from ..files.documents import GainFile
from ..model.outcome import Guarantee, Limit, Verdict
from ..model.section import FrozenDict, Section
from ..model.spec import Spec
from ..model.witness import Counterexample
from ..simulation.arc import Arc


class Details(TypedDict, total=False):
    """The further keys of `--json`, each set by the commands that have something to say under it."""

    cut_short: bool
    simulations: int
    best_rate: float | None
    rigorous: bool
    precision_bits: int | None
    method: str
    accuracy: Mapping[str, Any]
    predictor_form: Mapping[str, Any]
    likely_gains: Mapping[str, Any]
    published: Mapping[str, Any] | None
    diagnosis: Mapping[str, Any]
    simulation: Mapping[str, Any]
    run: Mapping[str, Any]
    fit: Mapping[str, Any]
    files: list[str]
    output: str
    plot: str
    graphviz: str


@dataclass(frozen=True, repr=False)
class Judgement:
    """A verdict, the reason for it, and what stands behind it. `diagnose` and `fit` may leave the verdict None."""

    verdict: Verdict | None
    reason: str
    spec: Spec | None = None
    gains: Section | None = None
    certificate: Section | None = None
    guarantee: Guarantee | None = None
    counterexample: Counterexample | None = None
    limit: Limit | None = None
    details: Details = field(default_factory=Details)
    notes: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=FrozenDict)
    arcs: tuple[Arc, ...] = ()
    worst_found: Mapping[str, float] = field(default_factory=FrozenDict)  # beside the guarantee's rate and overshoots

    def __post_init__(self) -> None:
        object.__setattr__(self, "details", FrozenDict(self.details))
        object.__setattr__(self, "provenance", FrozenDict(self.provenance))

    def __repr__(self) -> str:
        return f"<Result {self}>"

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}" if self.verdict else self.reason

    def noting(self, *notes: str, **details: Unpack[Details]) -> Self:
        """A copy with further notes and details."""
        return replace(self, notes=(*self.notes, *notes), details=self.details | details)

    @property
    def problem(self) -> Spec:
        """The spec, for code that cannot do without one."""
        if self.spec is None:
            raise InputError(f"the result has no spec. It was: {self}")
        return self.spec

    @property
    def decay_rate(self) -> float:
        """The guaranteed rate, or else the required one."""
        return self.guarantee.decay_rate or 0.0 if self.guarantee else self.problem.required_rate

    @property
    def cut_short(self) -> bool:
        """Whether the time limit ended this command's search, so that a longer one may find more."""
        return self.details.get("cut_short", False)

    @property
    def exit_code(self) -> int:
        return self.verdict.exit_code if self.verdict else 0

    def gain_file(self) -> GainFile:
        if self.exit_code or self.gains is None or self.certificate is None or self.guarantee is None:
            raise InputError(f"there is no gain file, as no gains were proven. The result was: {self}")
        return GainFile(self.problem, self.gains, self.certificate, self.guarantee, FrozenDict(self.provenance))

    def save(self, path: Path | str) -> None:
        """Writes the gain file: JSON if the name ends in .json, else YAML."""
        self.gain_file().save(path)

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        sections = {name: getattr(self, name) for name in ("guarantee", "counterexample", "limit", "gains")}
        content = {"verdict": self.verdict and str(self.verdict), "reason": self.reason}
        content |= {"kind": self.spec.kind} if self.spec is not None else {}
        content |= {name: section.as_dict() for name, section in sections.items() if section is not None}
        extras = {"worst_found": self.worst_found, "provenance": self.provenance, "notes": self.notes}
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
