"""Text files that ship inside the package."""

from __future__ import annotations

from importlib import resources


def text_of(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")
