"""Prints the lines that a release adds to obsdesign/files/released_formats.txt: the words that its reader knows.

Run it with that release on the path, and give it the name of the release's newest format and the list so far:

    PYTHONPATH=path/to/release python scripts/released_words.py obsdesign-gains/2 released_formats.txt
"""

from __future__ import annotations

import sys
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from obsdesign.files.documents import _Envelope
from obsdesign.kinds import KINDS, kind_named
from obsdesign.model.section import Section


def words(key: str, annotation: Any, seen: set[tuple[str, type]]) -> Iterator[str]:
    """Of a type, as `obsdesign.files.formats.words` gives them of a value."""
    if not (typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section)):
        for argument in typing.get_args(annotation):
            yield from words(key, argument, seen)
    elif (key, annotation) not in seen:
        seen.add((key, annotation))
        for name, field in annotation.model_fields.items():
            spelt, held = field.alias or name, field.annotation
            yield f"{key}.{spelt}"
            yield from (f"{key}.{spelt}={word}" for word in keywords(held))
            yield from words(spelt, annotation if typing.Self in typing.get_args(held) else held, seen)


def keywords(annotation: Any) -> set[str]:
    if typing.get_origin(annotation) is Literal:
        return set(map(str, typing.get_args(annotation)))
    return set().union(*map(keywords, typing.get_args(annotation)))


def variants(section: type) -> Iterator[type]:
    """The gains of a kind with several methods have a type for each."""
    yield section
    for subclass in section.__subclasses__():
        yield from variants(subclass)


def main(name: str, known: Path) -> None:
    lines = [line.split() for line in known.read_text(encoding="utf-8").splitlines()]
    for kind in map(kind_named, KINDS):
        sections = [
            ("spec", kind.types.spec),
            ("certificate", kind.types.certificate),
            ("guarantee", kind.types.guarantee),
        ]
        sections += [("gains", own) for own in variants(kind.types.gains)]
        found = {*_Envelope.model_fields, *(word for key, own in sections for word in words(key, own, set()))}
        fresh = found - {word for _, of_kind, *listed in lines if of_kind == kind.name for word in listed}
        for line in textwrap.wrap(" ".join(sorted(fresh)), 80, break_on_hyphens=False):
            print(name, kind.name, line)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
