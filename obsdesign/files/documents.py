"""Specs and gain files."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, KeyPath
from ..kinds import kind_named
from ..kinds.base import Kind
from ..model.assumptions import Assumption
from ..model.certificate import BESIDE
from ..model.outcome import Guarantee
from ..model.section import FrozenDict, Section, canonical_key
from ..model.spec import Spec
from .plant_files import PlantFiles
from .statements import misstated
from .text import STANDARD, name_as_text, path_named, write_text
from .yaml_reader import Document, read_document

FORMAT = "obsdesign-gains/1"
FORMATS = (FORMAT, "obsdesign-gains/2", "obsdesign-gains/3")  # each only adds keys, so one reader serves all
_SECOND_FORMAT = {
    "spec": "sensors bounds gain_pattern use_guards mode_measured lmi",
    "spec.plant": "wraps dt G tolerance",
    "spec.timing": "usual_gap losses clock max_dwell",
    "spec.goal": "scale",
    "spec.simulation": "lyapunov",
    "gains": "holdoff recovery threshold weight_slope",
    "certificate": f"decay std information filter_norm late ages by_recent_gap {' '.join(BESIDE)}",
    "guarantee": "noticed",
}
_SECOND_FORMAT_VALUES = {"gain_steps": "auto", "method": "finsler"}
_THIRD_FORMAT = {"spec.noise": "initial"}


@dataclass(frozen=True)
class GainFile:
    """The content of a gain file. It is a claim: `verify` says whether it holds.

    `misstated` lists the keys under which the file tells its reader something else than follows from its gains.
    """

    spec: Spec
    gains: Section
    certificate: Section
    guarantee: Guarantee
    provenance: dict[str, Any] = field(default_factory=FrozenDict)
    path: Path | None = None
    misstated: tuple[str, ...] = ()

    def as_dict(self, folder: Path | None = None) -> dict[str, Any]:
        """With `folder`, the provenance names the spec's file relative to it."""
        provenance = dict(self.provenance)
        if self.spec.source is not None and folder is not None:
            provenance["source"] = name_as_text(_relative(self.spec.source, folder))
        content = {
            "format": FORMAT,
            "kind": self.spec.kind,
            "spec": {key: value for key, value in self.spec.as_dict().items() if key != "gains" and value != {}},
            "update_law": kind_named(self.spec.kind).update_law(self.spec, self.gains),
            "gains": self.gains.as_dict(),
            **kind_named(self.spec.kind).display.derived(self.spec, self.gains),
            "certificate": self.certificate.as_dict(),
            "guarantee": self.guarantee.as_dict(),
            "provenance": provenance,
        }
        if _holds_any(content, _THIRD_FORMAT) or self._is_misread_by_second_format():
            return content | {"format": FORMATS[2]}
        newer = _holds_any(content, _SECOND_FORMAT)
        newer |= any(getattr(self.spec, key, None) == value for key, value in _SECOND_FORMAT_VALUES.items())
        return content | {"format": FORMATS[newer]}

    def _is_misread_by_second_format(self) -> bool:
        """Its readers reject the assumption on the first estimate, and a certificate that leaves out a mode."""
        covered_modes = getattr(self.certificate, "P_of", None)
        if covered_modes and len(covered_modes) < len(getattr(self.spec, "modes", ())):
            return True
        return any(Assumption.START_NEAR.values_in(sentence) for sentence in self.guarantee.assumptions)

    def save(self, path: Path | str) -> None:
        write_document(self.as_dict(Path(path).parent), Path(path))


def write_document(content: dict[str, Any], path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    else:
        write_text(path, to_yaml(content))


def _holds_any(content: dict[str, Any], keys_by_place: dict[str, str]) -> bool:
    return any(_holds(content, [*at.split("."), key]) for at, keys in keys_by_place.items() for key in keys.split())


def _holds(content: Any, key: list[str]) -> bool:
    return not key or (key[0] in content and _holds(content[key[0]], key[1:]))


def _relative(source: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(source, os.path.realpath(folder))).as_posix()
    except ValueError:  # another drive
        return source.as_posix()


def to_yaml(content: Any) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(content, Dumper=dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)


class _Envelope(Section):
    format: str
    kind: str
    spec: dict[str, Any]
    update_law: str = ""
    gains: dict[str, Any]
    predictor_form: Any = None
    certificate: dict[str, Any]
    guarantee: dict[str, Any]
    provenance: dict[str, Any] = {}  # noqa: RUF012


def fingerprint(content: Any) -> str:
    """A short digest of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def read(path: Path | str) -> Spec | GainFile:
    document = read_document(Path(path))
    keys = set(map(canonical_key, document.data))
    files = PlantFiles(document.folder)
    try:
        if keys & {"format", "certificate"}:
            return _gain_file(document)
        source = None if str(path) == STANDARD else document.path.resolve()
        return parse_spec(document.data, files).read_from(source, files.origins)
    except InputError as error:
        raise document.place(error) from None


def parse_spec(data: dict[str, Any], files: PlantFiles | None = None) -> Spec:
    """Without `files`, the files that the spec names are looked for in the current folder."""
    spec_type, files = kind_of(data).types.spec, files or PlantFiles(Path())
    try:
        return files.parsed(spec_type, data)
    except InputError as error:
        raise files.credit(error) from None


def kind_of(data: dict[str, Any], at: KeyPath = ()) -> Kind[Any, Any, Any]:
    named = [value for key, value in data.items() if canonical_key(key) == "kind"]
    try:
        return kind_named(named[0] if named else None)
    except InputError as error:
        raise InputError(error.message, key=(*at, *error.key)) from None


def _gain_file(document: Document) -> GainFile:
    version = next((value for key, value in document.data.items() if canonical_key(key) == "format"), FORMAT)
    if version not in FORMATS:
        raise InputError(
            f"format is `{version!s:.60}`, an unknown format version; this release reads "
            f"{', '.join(FORMATS)}. Upgrade obsdesign.",
            key=("format",),
        )
    envelope = _Envelope.parse(document.data)
    kind = kind_named(envelope.kind)
    stated = {"kind": kind.name, **envelope.spec}
    spec = kind_of(stated, ("spec",)).types.spec.parse(stated, ("spec",))  # self-contained: no file is followed
    if spec.kind != kind.name:
        raise InputError(f"spec.kind is {spec.kind}, but kind is {kind.name}. Design again.", key=("spec", "kind"))
    if spec.gains is not None:
        raise InputError(
            "spec.gains has no place in a gain file. Keep only the top-level gains.", key=("spec", "gains")
        )
    gains = spec.with_gains(envelope.gains).gains
    for_a_reader = {"update_law": envelope.update_law, "predictor_form": envelope.predictor_form}
    derived = {"update_law": kind.update_law(spec, gains), **kind.display.derived(spec, gains)}
    source = envelope.provenance.get("source")
    named = isinstance(source, str) and "\0" not in source
    return GainFile(
        spec.read_from(path_named(str(source), document.path.resolve().parent) if named else None),
        gains,
        kind.types.certificate.parse(envelope.certificate, ("certificate",)),
        kind.types.guarantee.parse(envelope.guarantee, ("guarantee",)),
        FrozenDict(envelope.provenance),
        document.path,
        misstated(for_a_reader, derived),
    )
