"""Rows of cells from a text file, streamed, whatever its encoding, line ends and separator."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from ..errors import InputError
from .text import STANDARD, encoding_of, reading, unreadable

SEPARATORS = (";", "\t", "|", ",", " ")  # a file with one of the first may hold the later ones inside its cells
LINE_LENGTH, _CHUNK = 2**20, 2**16
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")

Row = tuple[int, list[str]]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """A long file may show its first byte outside ASCII well after its encoding was chosen."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("obsdesign-cp1252", _as_windows_1252)


class Lines:
    """The lines of a file or a pipe, in bounded memory."""

    def __init__(self, path: Path, raw: IO[bytes]) -> None:
        self._path, self._raw, self._bytes = path, raw, 0
        self._size = os.path.getsize(path) if str(path) != STANDARD and os.path.isfile(path) else None
        self._lines = itertools.chain.from_iterable(self._batches())

    def __iter__(self) -> Iterator[str]:
        return self._lines

    @property
    def share_read(self) -> float | None:
        """None for a pipe, which cannot be read again."""
        return None if self._size is None else min(self._bytes / max(self._size, 1), 1.0)

    def _texts(self) -> Iterator[str]:
        try:
            if (data := self._raw.read(_CHUNK)).startswith(_PACKED):
                raise InputError("is a workbook or an archive. Save it as CSV, or unpack it.", file=str(self._path))
            letters = codecs.getincrementaldecoder(encoding_of(data))("obsdesign-cp1252")
            decoder = io.IncrementalNewlineDecoder(letters, translate=True)
            while data:
                self._bytes += len(data)
                yield decoder.decode(data)
                data = self._raw.read(_CHUNK)
            yield decoder.decode(b"", final=True)
        except OSError as error:
            raise unreadable(self._path, error) from None

    def _batches(self) -> Iterator[list[str]]:
        rest, number = "", 1
        for text in self._texts():
            if "\0" in text:
                line = number + text.partition("\0")[0].count("\n")
                raise InputError("holds zero bytes, so is not text. Save it as CSV.", file=str(self._path), line=line)
            lines = io.StringIO(rest + text, newline="\n").readlines()
            if lines and len(lines[0]) >= LINE_LENGTH:
                message = f"the line is longer than the limit of {LINE_LENGTH >> 20} MB. Is it the right file?"
                raise InputError(message, file=str(self._path), line=number)
            rest = lines.pop() if lines and not lines[-1].endswith("\n") else ""
            number += len(lines)
            yield lines
        yield [rest] * bool(rest)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Lines]:
    with contextlib.ExitStack() as stack:
        try:
            raw = stack.enter_context(reading(path))
        except OSError as error:
            raise unreadable(path, error) from None
        yield Lines(path, raw)


def _tidied(lines: Iterable[str], separator: str) -> Iterable[str]:
    if separator == " ":
        return (line.replace("\t", " ").strip() + "\n" for line in lines)
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    return (padding.sub('"', line) if '" ' in line else line for line in lines)


def cells_of(line: str, separator: str) -> list[str]:
    """One line on its own, read leniently: it may be a title."""
    try:
        return next(csv.reader(_tidied([line], separator), delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def rows(lines: Iterable[str], separator: str, path: Path, skipped: int = 0, width: int = 0) -> Iterator[Row]:
    """Each row with the line it starts on. Empty rows and `#` comments are left out.

    Where the first column holds free text, give the table's `width`: a row that wide is no comment.
    """
    reader = csv.reader(_tidied(lines, separator), delimiter=separator, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            if cells and (cells[0][:1].isalnum() or not _is_blank_or_comment(cells, width)):
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error:
        message = 'a quoted cell does not end at a separator. Close the quote, and write a quote inside a cell as "".'
        raise InputError(message, file=str(path), line=line) from None


def _is_blank_or_comment(cells: list[str], width: int) -> bool:
    comment = cells[0].startswith("#") and not re.fullmatch(r"#(N/A|NV|[A-Z/0]+[!?]|#{3,})", cells[0])
    return (comment and not 0 < width <= len(cells)) or not "".join(cells).strip("\x1a\ufeff \t\n\xa0")


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    text = "".join(letter if letter.isprintable() else " " for letter in cell.strip()[:41])
    return f"`{text[:40]}…`" if len(text) > 40 else f"`{text}`"
