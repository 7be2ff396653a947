"""The finished points of a sweep, one JSON line each, so that an interrupted sweep can go on."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from .documents import fingerprint
from .text import unreadable, write_text


class Journal:
    """The first line has a digest of each part of the study."""

    def __init__(self, path: Path, study: dict[str, Any]) -> None:
        self.path = path
        self.header = {part: fingerprint(value) for part, value in study.items()}

    def resume(self) -> dict[int, dict[str, Any]]:
        """The outcomes so far. A line that a kill cut short is dropped."""
        try:
            lines = self.path.read_bytes().splitlines()
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise unreadable(self.path, error) from None
        header, *records = map(_record, lines or [b""])
        if header != self.header:
            parts = [part.replace("_", " ") for part, digest in self.header.items() if header.get(part) != digest]
            what = f"an unfinished sweep that differs in its {', '.join(parts)}" if header else "no sweep's progress"
            fix = "Run that sweep again, name another output, or discard it with --restart."
            raise InputError(f"holds {what}. {fix}", file=str(self.path))
        return {
            record["point"]: record["outcome"]
            for record in records
            if isinstance(record.get("point"), int) and isinstance(record.get("outcome"), dict)
        }

    def start(self, outcomes: dict[int, dict[str, Any]]) -> None:
        write_text(self.path, json.dumps(self.header) + "\n" + "".join(map(_line, outcomes, outcomes.values())))

    def add(self, index: int, outcome: dict[str, Any]) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as stream:
                stream.write(_line(index, outcome))
        except OSError as error:
            message = f"cannot be written: {error.strerror or error}. Mend that, and run the sweep again to go on."
            raise InputError(message, file=str(self.path)) from None

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()


def _line(index: int, outcome: dict[str, Any]) -> str:
    return json.dumps({"point": index, "outcome": outcome}) + "\n"


def _record(line: bytes) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(line), dict):
            return record
    return {}
