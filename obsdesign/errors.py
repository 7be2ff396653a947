"""The one exception that users are meant to see."""

from __future__ import annotations

KeyPath = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The text names the place, the cause and the fix."""

    def __init__(self, message: str, *, file: str | None = None, line: int | None = None, key: KeyPath = ()) -> None:
        super().__init__(message)
        self.message = message
        self.file = file
        self.line = line
        self.key = key

    def __str__(self) -> str:
        if self.file is None:
            return self.message
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.message}"


def dotted(key: KeyPath) -> str:
    """A key path as users read it; list positions count from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def plural(count: int, noun: str, many: str | None = None) -> str:
    return f"{count} {noun if count == 1 else many or noun + 's'}"
