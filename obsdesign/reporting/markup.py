"""HTML in which all text is escaped unless it is marked as markup."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import Any


class Markup(str):
    """Text that is HTML already."""


def visible(text: str) -> str:
    """Control characters, and those that reorder text, as backslash escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, most: int) -> str:
    text = visible(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def joined(*children: Any) -> Markup:
    """Lists are flattened, and None is left out."""
    parts = []
    for child in children:
        if isinstance(child, str):
            parts.append(child if isinstance(child, Markup) else html.escape(visible(child)))
        elif child is not None:
            parts.append(joined(*child))
    return Markup("".join(parts))


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """In an attribute's name, a last underscore is dropped and the others become hyphens."""
    pairs = (f' {key.rstrip("_").replace("_", "-")}="{html.escape(visible(str(x)))}"' for key, x in attributes.items())
    return Markup(f"<{name}{''.join(pairs)}>{joined(*children)}</{name}>")


def bullets(items: Iterable[Any]) -> Markup | None:
    entries = [tag("li", item) for item in items]
    return tag("ul", entries) if entries else None


def facts(rows: Iterable[Sequence[Any]]) -> Markup | None:
    """A table in which each row starts with its heading."""
    lines = [tag("tr", tag("th", head, scope="row"), [tag("td", cell) for cell in cells]) for head, *cells in rows]
    return tag("div", tag("table", lines, class_="facts"), class_="wide") if lines else None


def folded(summary: str, *children: Any) -> Markup:
    return tag("details", tag("summary", summary), *children)


def section(title: str, key: str, *children: Any) -> Markup:
    return tag("section", tag("h2", title), *children, id=key)
