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
from ..model.outcome import Guarantee
from ..model.section import FrozenDict, Section, canonical_key
from ..model.spec import Spec
from .formats import FORMATS, oldest_format
from .plant_files import PlantFiles
from .statements import misstated
from .text import STANDARD, name_as_text, path_named, write_text
from .yaml_reader import Document, read_document

_FIRST_WITH_DATA = 2  # the position of the first format that holds the assumptions as data


@dataclass(frozen=True)
class GainFile:
    """The content of a gain file. It is a claim: `verify` says whether it holds.

    `misstated` lists the keys under which the file tells its reader something else than follows from its gains.
    `format` is that in which the file was read. It is never saved in an older one.
    """

    spec: Spec
    gains: Section
    certificate: Section
    guarantee: Guarantee
    provenance: dict[str, Any] = field(default_factory=FrozenDict)
    path: Path | None = None
    misstated: tuple[str, ...] = ()
    format: str | None = None

    def as_dict(self, folder: Path | None = None) -> dict[str, Any]:
        """With `folder`, the provenance names the spec's file relative to it."""
        provenance = dict(self.provenance)
        if self.spec.source is not None and folder is not None:
            provenance["source"] = name_as_text(_relative(self.spec.source, folder))
        kind = kind_named(self.spec.kind)
        content = {
            "kind": self.spec.kind,
            "spec": self.spec.model_copy(update={"gains": None}),
            "update_law": kind.update_law(self.spec, self.gains),
            "gains": self.gains,
            **kind.display.derived(self.spec, self.gains),
            "certificate": self.certificate,
            "guarantee": self.guarantee,
            **({} if self.format in FORMATS[:_FIRST_WITH_DATA] else _assumed(self.guarantee)),
            "provenance": provenance,
        }
        needed = max(oldest_format(kind.name, content), self.format or FORMATS[0], key=FORMATS.index)
        plain = {key: value.as_dict() if isinstance(value, Section) else value for key, value in content.items()}
        plain["spec"] = {key: value for key, value in self.spec.as_dict().items() if key != "gains" and value != {}}
        return {"format": needed, **plain}

    def save(self, path: Path | str) -> None:
        write_document(self.as_dict(Path(path).parent), Path(path))


def write_document(content: dict[str, Any], path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    else:
        write_text(path, to_yaml(content))


def _assumed(guarantee: Guarantee) -> dict[str, Any]:
    """The assumptions as data, each with its sentence."""
    return {"assumed": [own.as_dict() for own in guarantee.assumed]} if guarantee.assumptions else {}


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
    assumed: Any = None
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
    version = next((value for key, value in document.data.items() if canonical_key(key) == "format"), FORMATS[0])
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
    certificate = kind.types.certificate.parse(envelope.certificate, ("certificate",))
    guarantee = kind.types.guarantee.parse(envelope.guarantee, ("guarantee",))
    for_a_reader = {key: getattr(envelope, key) for key in ("update_law", "predictor_form", "assumed")}
    derived = {"update_law": kind.update_law(spec, gains), **kind.display.derived(spec, gains), **_assumed(guarantee)}
    source = envelope.provenance.get("source")
    named = isinstance(source, str) and "\0" not in source
    return GainFile(
        spec.read_from(path_named(str(source), document.path.resolve().parent) if named else None),
        gains,
        certificate,
        guarantee,
        FrozenDict(envelope.provenance),
        document.path,
        misstated(for_a_reader, derived),
        version,
    )
