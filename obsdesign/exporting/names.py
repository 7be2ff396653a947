"""Users' names as identifiers and as comments. No name can end a comment or a string, or become code."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable

_LONGEST = 26  # with a counter, within the 31 characters of a MAT field


def identifier(name: str, fallback: str) -> str:
    """Letters, digits and single underscores, starting with a letter."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    word = "_".join(re.findall("[A-Za-z0-9]+", letters))
    return (word if word[:1].isalpha() else f"{fallback}{word}")[:_LONGEST].rstrip("_")


def identifiers(names: Iterable[str], fallback: str, taken: Iterable[str] = ()) -> list[str]:
    """One identifier each, distinct in any letter case. A name that needs no cleaning has first claim to itself."""
    names, used = list(names), {word.lower() for word in taken}
    words = [identifier(name, fallback) for name in names]
    for i in sorted(range(len(names)), key=lambda i: words[i] != names[i]):
        stem, count = words[i], 1
        while words[i].lower() in used:
            count += 1
            words[i] = f"{stem}_{count}"
        used.add(words[i].lower())
    return words


def printable(text: str) -> str:
    """One line of printable ASCII, with backslash escapes for the rest."""
    return text.encode("unicode_escape").decode("ascii")


def c_comment(text: str) -> str:
    """A backslash breaks up each comment mark and trigraph."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", lambda found: found[0] + "\\", printable(text))


def wrapped(paragraphs: Iterable[str], margin: str) -> str:
    """Escaped paragraphs, each keeping its indent, with `margin` before every line."""
    lines = []
    for text in paragraphs:
        indent = " " * (len(text) - len(text.lstrip()))
        lines += textwrap.wrap(text, 104, subsequent_indent=indent + "  " * bool(indent), break_on_hyphens=False) or [
            ""
        ]
    return "\n".join((margin + line).rstrip() for line in lines)
