"""The keys that a sweep varies, and their values."""

from __future__ import annotations

import copy
import re
import typing
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, KeyPath, dotted, plural
from ..files.forms import form_of
from ..model import fields
from ..model.section import canonical_key, suggestion
from ..model.spec import Spec
from ..model.values import duration

MOST_POINTS = 100_000
_POSITIONS = re.compile(r"(.*?)((?:\[\s*\d{1,9}\s*(?:,\s*\d{1,9}\s*)*\])*)", re.DOTALL)
_FORMS = "Write a list such as 0.1,0.2,0.5, or LOW:HIGH:COUNT, or LOW:HIGH:COUNT:log."


def grid_values(name: str, given: str | float | Iterable[Any]) -> tuple[float, ...]:
    """Numbers, or text: `a,b,c`, `low:high:count` or `low:high:count:log`."""
    try:
        if isinstance(given, str):
            given = _spaced(*given.split(":")) if ":" in given else given.strip(" []").split(",")
        values = tuple(map(duration, given if isinstance(given, Iterable) else [given]))
    except ValueError as error:
        raise InputError(f"a value for {name} {str(error).rstrip('.')}. {_FORMS}") from None
    if not values:
        raise InputError(f"{name} has no values. {_FORMS}")
    if len(set(values)) < len(values):
        raise InputError(f"{name} has a value twice; decimal commas? {_FORMS}")
    return values


def _spaced(low: str, high: str, count: str = "", scale: str = "", *more: str) -> list[float]:
    ends, scale = (duration(low), duration(high)), scale.strip().lower()
    if more or scale not in ("", "log") or not count.strip().isdecimal() or not 2 <= int(count) <= MOST_POINTS:
        raise ValueError(f"is a range, which needs a count of points from 2 to {MOST_POINTS} in third place")
    if scale and min(ends) <= 0:
        raise ValueError("is a log range, which needs ends above 0")
    inner = (np.geomspace if scale else np.linspace)(*ends, int(count))[1:-1]
    noise = 0.0 if scale else 1e-14 * max(map(abs, ends))
    return [ends[0], *(float(f"{value:.12g}") if abs(value) > noise else 0.0 for value in inner), ends[1]]


def key_path(spec: Spec, text: str) -> KeyPath:
    """The place of a number in a spec, from text such as `plant.A[2][1]`. Positions count from 1, as in messages."""
    words = text.strip().split(".")
    if section := spec.SHORTCUTS.get(canonical_key(_split(words[0])[0])):
        words.insert(0, section)
    key: KeyPath = ()
    annotation: Any = type(spec)
    data: Any = spec.as_dict()
    while words:
        if (inner := fields.named_type(annotation)) is not None:
            # a user's name may hold dots, and one that is left out of a mapping of gains stands for zero
            counts = [n for n in range(len(words), 0, -1) if _split(".".join(words[:n]))[0] in (data or ())] or [1]
            (name, positions), words = _split(".".join(words[: counts[0]])), words[counts[0] :]
            if fields.section_type(inner) and name not in (data or ()):
                raise _unknown(text, name, data or ())
            annotation = inner
        elif (holder := fields.section_type(annotation)) is not None:
            (word, positions), words, types = _split(words[0]), words[1:], fields.keys_of(holder)
            name = next((name for name in types if name.lower() == canonical_key(word)), "")
            if not name:
                raise _unknown(text, word, types)
            annotation = types[name]
        else:
            fix = f"Name a position as in {dotted(key)}[1], counting from 1."
            raise InputError(f"cannot vary {text}: {dotted(key)} has no keys. {fix}")
        key, data = (*key, name), (data or {}).get(name)
        annotation = form_of(annotation, by_sensor=isinstance(data, dict))
        for position in positions:
            annotation, data = _item(annotation, data, position, f"cannot vary {text}: {dotted(key)}")
            key = (*key, position - 1)
    if not _takes_a_number(annotation, data):
        raise InputError(f"cannot vary {text}: it is not one number. Name a numeric key, or an entry such as A[2][1].")
    return key


def _split(word: str) -> tuple[str, list[int]]:
    match = _POSITIONS.fullmatch(word)
    assert match
    return match[1], [int(digits) for digits in re.findall(r"\d+", match[2])]


def _unknown(text: str, word: str, known: Iterable[str]) -> InputError:
    return InputError(f"cannot vary {text}: unknown key {word}; {suggestion(word, known)}")


def _item(annotation: Any, data: Any, position: int, place: str) -> tuple[Any, Any]:
    if not isinstance(data, list):
        raise InputError(f"{place} is not a list in this spec. Write it there first, or leave the position out.")
    parts = () if fields.is_matrix(annotation) else typing.get_args(fields.bare(annotation))
    fixed = bool(parts) and parts[-1] is not ...
    count = len(parts) if fixed else len(data)
    if not 1 <= position <= count:
        raise InputError(f"{place} has {plural(count, 'entry', 'entries')}. Positions count from 1.")
    held = parts[position - 1 if fixed else 0] if parts else annotation
    return held, data[position - 1] if position <= len(data) else None


def _takes_a_number(annotation: Any, data: Any) -> bool:
    """One number also stands for a periodic interval, or for a 1 x 1 matrix."""
    if fields.is_matrix(annotation):
        return np.size(data) == 1
    held = fields.bare(annotation)
    return held in (float, int) or float in typing.get_args(held)[:1]


def with_values(data: dict[str, Any], keys: Sequence[Sequence[Any]], values: Sequence[float]) -> dict[str, Any]:
    """A copy of a spec's plain data with a value at each key."""
    data = copy.deepcopy(data)
    for key, value in zip(keys, values, strict=True):
        holder: Any = data
        for part in key[:-1]:
            holder = holder[part] if isinstance(part, int) else holder.setdefault(part, {})
        if key[-1] == len(holder):  # an edge that had no weight
            holder.append(value)
        else:
            holder[key[-1]] = value
    return data
