"""How many values plain data holds, however its matrices are written. Counting is far cheaper than reading."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .. import limits
from ..errors import KeyPath

_PIECE = 2**16  # characters split at a time, so that counting takes little memory and ends early


def words(text: str, most: int) -> int:
    """The words between spaces, commas, semicolons and brackets. Counting stops soon after `most`."""
    count, in_word = 0, False
    for start in range(0, len(text), _PIECE):
        piece = text[start : start + _PIECE]
        for mark in ",;[]":
            piece = piece.replace(mark, " ")
        count += len(piece.split()) - (in_word and not piece[0].isspace())
        in_word = not piece[-1].isspace()
        if count > most:
            break
    return count


def past_the_limit(data: Any) -> KeyPath | None:
    """The key at which `data` comes to hold more than `limits.VALUES` values, if it does.

    Each word or empty cell of a text counts as one, and what an alias repeats counts each time.
    """
    total = 0
    for key, count in _counts(data, ()):
        if (total := total + count) > limits.VALUES:
            return key
    return None


def _counts(data: Any, key: KeyPath) -> Iterator[tuple[KeyPath, int]]:
    if isinstance(data, dict):
        for name, item in data.items():
            yield from _counts(item, (*key, name))
    elif isinstance(data, str):
        yield key, max(1, words(data, limits.VALUES), data.count(",") + data.count(";"))
    elif not isinstance(data, list | tuple):
        yield key, 1
    elif len(data) > limits.VALUES or (types := set(map(type, data))) <= {float, int}:
        yield key, max(1, len(data))
    elif types == {str} and sum(map(len, data)) <= limits.FILE_BYTES:
        yield from _counts(" ".join(data), key)
    else:
        for item in data:
            yield from _counts(item, key)
