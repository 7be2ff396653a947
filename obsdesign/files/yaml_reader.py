"""YAML and JSON as plain data with line numbers.

Every scalar stays text, and the field it lands in reads it. So `1e-3` is a number, `010` is ten and an
agent may be called `on`, whatever YAML 1.1 thinks. Built from parser events, so limits bite early.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from .. import limits
from ..errors import InputError, KeyPath, dotted
from ..model.counting import past_the_limit, words
from ..model.section import canonical_key
from ..model.values import CommaList
from .text import read_text

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# YAML takes a block's margin from its first line, but a pasted matrix is often aligned to the right.
_BLOCK_START = re.compile(r"(?m)^(( *)[\w-]+: +\|[-+]? *\n+)\2 +(?=\S)")
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_MOST_WORDS = 3 * limits.VALUES  # with keys, dashes and comments; a file with more is not even parsed
_TOO_MANY = f"holds more than the limit of {limits.VALUES} values. Reduce the model."


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[KeyPath, int]

    @property
    def folder(self) -> Path:
        """Where the files that it names are looked for."""
        return (self.path.resolve() if self.path.is_symlink() else self.path).parent

    def place(self, error: InputError) -> InputError:
        """The error with this file, and the line of its key or of the nearest key above it."""
        if error.file is not None:
            return error
        folded = {_folded(key): line for key, line in reversed(self.lines.items())}
        prefixes = (error.key[:length] for length in range(len(error.key), 0, -1))
        line = next(filter(None, (self.lines.get(key) or folded.get(_folded(key)) for key in prefixes)), 1)
        return InputError(error.message, file=str(self.path), line=line, key=error.key)


def _folded(key: KeyPath) -> KeyPath:
    return tuple(map(canonical_key, key))


def read_document(path: Path) -> Document:
    text = read_text(path)
    if sum(map(text.count, ",\n;")) > limits.VALUES or words(text, _MOST_WORDS) > _MOST_WORDS:
        raise InputError(_TOO_MANY, file=str(path))
    text = _as_meant(text)
    builder = _Builder(path)
    try:
        try:
            data = builder.document(text)
        except yaml.YAMLError:
            if (data := _json(text)) is None:
                raise
    except yaml.YAMLError as error:
        marks = [getattr(error, name, None) for name in ("context_mark", "problem_mark")]
        unclosed = "flow" in (getattr(error, "context", None) or "")
        mark = marks[0] if unclosed else marks[1] or marks[0]
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        problem = f"nested deeper than the limit of {limits.NESTING}" if "nesting depth" in problem else problem
        fix = (
            "Close every [ and {, and part entries with commas"
            if unclosed
            else "Check the indentation, colons and quotes"
        )
        raise InputError(f"broken YAML: {problem}. {fix}.", file=str(path), line=mark.line + 1 if mark else 1) from None
    if not isinstance(data, dict):
        raise InputError(
            "holds no keys. `obsdesign init sporadic` prints a spec to start from.", file=str(path), line=1
        )
    document = Document(path, data, builder.lines)
    if (key := past_the_limit(data)) is not None:  # one YAML value may be the text of a whole matrix
        raise document.place(InputError(f"with {dotted(key)}, the file {_TOO_MANY}", key=key))
    return document


def _as_meant(text: str) -> str:
    """Undoes the tabs, no-break spaces and Markdown fences of editors and web pages. Lines keep their numbers."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    text = re.sub(r"(?m)^([ \t\xa0]*[\w-]+:)\xa0", r"\1 ", text)
    level = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=4)
    text = re.sub(r"(?m)^[ \t\xa0]+", lambda indent: indent[0].replace("\xa0", " ").expandtabs(level), text)
    return _BLOCK_START.sub(r"\1\2 ", text)


def _json(text: str) -> Any:
    """For the few JSON texts that are not YAML, such as those with surrogate escapes."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(pairs)) < len(pairs):
            raise ValueError("a key is given twice")
        return result

    try:
        return json.loads(text, object_pairs_hook=unique, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return None


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.copied = 0
        self.events: Iterator[Any] = iter(())

    def fault(self, event: Any, text: str, key: KeyPath = ()) -> InputError:
        return InputError(text, file=str(self.path), line=event.start_mark.line + 1, key=key)

    def document(self, text: str) -> Any:
        self.events, data = yaml.parse(text, Loader=_LOADER), None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self.node(next(self.events), ())
                if data is not None and content is not None:
                    raise self.fault(event, "a second YAML document starts here. Keep one spec to a file.")
                data = data if content is None else content
        return data

    def node(self, event: Any, key: KeyPath) -> Any:
        before = self.values
        value: Any
        self.values += 1
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in (None, "!") and not re.fullmatch(
            r"tag:yaml.org,2002:(str|int|float|bool|seq|map)", event.tag
        ):
            raise self.fault(event, f"the YAML tag {event.tag} is not supported. Write plain numbers and lists.")
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif len(key) >= limits.NESTING:
            raise self.fault(event, f"is nested deeper than the limit of {limits.NESTING}. Check the brackets.")
        else:
            value = self.sequence(event, key) if isinstance(event, yaml.SequenceStartEvent) else self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise self.fault(event, f"*{event.anchor} names no finished anchor. Define &{event.anchor} above it.")
        value, size = self.anchors[event.anchor]
        self.values, self.copied = self.values + size, self.copied + size
        if self.copied > limits.ALIAS_VALUES:
            raise self.fault(
                event, f"aliases expand to more than the limit of {limits.ALIAS_VALUES} values. Use fewer."
            )
        return value

    def sequence(self, start: Any, key: KeyPath) -> list[Any]:
        items: list[Any] = []
        spaced = False
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            scalar = isinstance(event, yaml.ScalarEvent)
            spaced |= scalar and not event.style and len(event.value.split()) > 1
            if len(items) >= (most := limits.STATES if scalar else limits.TRANSITIONS):
                raise self.fault(
                    start, f"{dotted(key)} has more than the limit of {most} entries. Reduce the model.", key
                )
            if not scalar:
                self.lines[(*key, len(items))] = event.start_mark.line + 1
            items.append(self.node(event, (*key, len(items))))
        return CommaList(items) if start.flow_style and spaced else items

    def mapping(self, key: KeyPath) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.fault(event, "a key must be a plain name. Check the colons and brackets on this line.")
            inner = (*key, event.value)
            if event.value in items:
                first = self.lines[inner]
                raise self.fault(event, f"{dotted(inner)} is given twice, first on line {first}. Keep one.", inner)
            if len(items) >= limits.MODES:
                raise self.fault(
                    event,
                    f"{dotted(key) or 'the file'} has more than the limit of {limits.MODES} keys. Reduce the model.",
                )
            self.lines[inner] = event.start_mark.line + 1  # type: ignore[union-attr]
            items[event.value] = self.node(next(self.events), inner)
        if "<<" in items:
            merged = items.pop("<<")
            for parent in merged if isinstance(merged, list) else [merged]:
                if not isinstance(parent, dict):
                    raise self.fault(event, "`<<` must be followed by an alias of a mapping.")
                items = parent | items
        return items
