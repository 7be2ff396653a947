"""Text files in any common encoding, and writes that are all or nothing."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .. import limits
from ..errors import InputError
from .temporary import temporary_beside

STANDARD = "-"  # the name of standard input, or of standard output
_UNDECODED = 0xDC00  # Python keeps a byte of a file's name that it cannot decode as this code point plus the byte
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with these bytes: by its mark, else UTF-8, else Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset:200:2].count(0) > len(head[:200]) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def name_as_text(name: str) -> str:
    r"""A file's name as valid Unicode. A byte that is no part of a character, as in a Latin-1 name, becomes `\xe9`."""
    return re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - _UNDECODED:02x}", name)


def path_named(text: str, folder: Path) -> Path:
    """The path that `name_as_text` wrote as `text`, relative to a folder."""
    name = re.sub(r"\\x([89a-f][0-9a-f])", lambda byte: chr(int(byte[1], 16) + _UNDECODED), text)
    return Path(os.path.normpath(folder / (text if os.path.exists(folder / text) else name)))


def unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError("no such file. Check the name and the folder.", file=str(path))
    if isinstance(error, IsADirectoryError):
        return InputError("is a folder. Name a file in it.", file=str(path))
    return InputError(f"cannot be read: {error.strerror or error}.", file=str(path))


def reading(path: Path) -> contextlib.AbstractContextManager[IO[bytes]]:
    if str(path) != STANDARD:
        return path.open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input. Name a file, or pipe one in.", file=STANDARD)
    return contextlib.nullcontext(sys.stdin.buffer)


def descriptor(path: Path | str) -> int | None:
    """Of an output that is already open. To open it again by name would empty a file that the shell appends to."""
    if match := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,6})", str(path)):
        return int(match[1])
    return {STANDARD: 1, "/dev/stdout": 1, "/dev/stderr": 2}.get(str(path))


def read_bytes(path: Path) -> bytes:
    try:
        with reading(path) as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"is larger than the limit of {limits.FILE_BYTES >> 20} MB. Is it the right file?", file=str(path)
        )
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    encoding = encoding_of(data)
    if encoding == "cp1252" and not data.decode("utf-8", "ignore").isascii():
        line = data.decode("utf-8", "replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(
            "mixes UTF-8 with another encoding. Retype this line, and save as UTF-8.", file=str(path), line=line
        )
    with contextlib.suppress(UnicodeDecodeError):
        text = data.decode(encoding)
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not a text file. Save it as UTF-8 text.", file=str(path))


@contextlib.contextmanager
def replacing(path: Path | str, *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream whose content takes the place of `path` only once the block has ended well."""
    keys: dict[str, Any] = {} if binary else {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    suffix = "b" if binary else ""
    try:
        number = descriptor(path)
        if number is not None or (os.path.exists(path) and not os.path.isfile(path)):  # written, not replaced
            with open(path if number is None else os.dup(number), "w" + suffix, **keys) as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        with temporary_beside(target) as temporary:
            with temporary.open("x" + suffix, **keys) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(temporary, target)
    except OSError as error:
        fix = "Create its folder first." if isinstance(error, FileNotFoundError) else "Nothing was changed."
        fix = "Its reader has stopped." if isinstance(error, BrokenPipeError) else fix
        raise InputError(f"cannot be written: {error.strerror or error}. {fix}", file=str(path)) from None


def write_text(path: Path | str, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text)
