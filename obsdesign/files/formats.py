"""The format that a gain file needs: the oldest one whose readers know every word in it.

A word is a key under its parent's key, such as `plant.dt`, or a keyword with its key, such as `spec.method=finsler`.
`released_formats.txt` lists the words of each released format. It is written from that release's own types by
`scripts/released_words.py`. So a new key or keyword needs the newest format without anyone saying so.
"""

from __future__ import annotations

import functools
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from ..model.section import Section
from ..packaged import text_of

FORMATS = ("obsdesign-gains/1", "obsdesign-gains/2", "obsdesign-gains/3")  # each only adds words, so one reader serves


def keywords(annotation: Any) -> set[str]:
    """The words that a key of this type can be set to."""
    if typing.get_origin(annotation) is Literal:
        return {word for word in typing.get_args(annotation) if isinstance(word, str)}
    return set().union(*map(keywords, typing.get_args(annotation)))


def words(key: str, value: Any) -> Iterator[str]:
    """Those that a file holds under this key. Names that the user chose are no words."""
    if isinstance(value, Section):
        for name, field in type(value).model_fields.items():
            own, spelt = getattr(value, name), field.alias or name
            if own is None:
                continue
            yield f"{key}.{spelt}"
            if isinstance(own, str) and own in keywords(field.annotation):
                yield f"{key}.{spelt}={own}"
            yield from words(spelt, own)
    elif isinstance(value, Mapping | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from words(key, entry)


@functools.cache
def _first_formats() -> dict[tuple[str, str], int]:
    """For each kind and word, the position of the first format that has it."""
    lines = (line.split() for line in text_of(__package__, "released_formats.txt").splitlines())
    return {(kind, word): FORMATS.index(name) for name, kind, *listed in lines for word in listed}


def oldest_format(kind: str, content: Mapping[str, Any]) -> str:
    """For a file of this kind with these top-level keys, whose sections are given as such."""
    used = [word for key, value in content.items() for word in (key, *words(key, value))]
    return FORMATS[max(_first_formats().get((kind, word), len(FORMATS) - 1) for word in used)]
