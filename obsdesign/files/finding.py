"""Finding the gain files in folders."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from .text import read_text, unreadable

_SUFFIXES = (".yaml", ".yml", ".json")
_SIGNS = re.compile(r"obsdesign-gains/|^(certificate|update_law)\s*:|\"(certificate|update_law)\"\s*:", re.MULTILINE)


def documents_in(folder: Path) -> Iterator[Path]:
    """The YAML and JSON files at any depth, in order. Hidden folders are left out."""

    def refuse(error: OSError) -> None:
        raise unreadable(Path(error.filename), error)

    seen = {folder.resolve()}
    for root, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        inner = {Path(root, name).resolve(): name for name in sorted(folders) if not name.startswith(".")}
        folders[:] = [name for real, name in inner.items() if real not in seen]
        seen |= inner.keys()
        yield from (Path(root, name) for name in sorted(names) if name.lower().endswith(_SUFFIXES))


def meant_as_gain_file(path: Path) -> bool:
    """By its name or any trace of its content, so that a damaged one still counts. So does an unreadable file."""
    if path.stem.lower().rpartition(".")[2] == "gains":
        return True
    try:
        return bool(_SIGNS.search(read_text(path)))
    except InputError:
        return True
