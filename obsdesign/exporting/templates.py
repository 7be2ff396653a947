"""The text files of this package, with their placeholders filled."""

from __future__ import annotations

import pprint
from string import Template
from typing import Any

from ..packaged import text_of


def filled(template: str, **parts: Any) -> str:
    """In one pass, so that no part is itself searched for placeholders."""
    return Template(text_of(__package__, template)).substitute(parts)


def python_literal(value: Any) -> str:
    """Plain data as ASCII source. Outside its strings a literal is ASCII already."""
    text = pprint.pformat(value, width=110, compact=True, sort_dicts=False)
    return text.encode("ascii", "backslashreplace").decode("ascii")
