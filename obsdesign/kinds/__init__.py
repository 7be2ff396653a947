"""The registry. A new kind is a new folder that defines `KIND`, and one line here."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from .base import Kind

KINDS = {
    "sporadic": "sporadic",
    "sampled-network": "sampled_network",
    "intermittent-network": "intermittent_network",
    "hybrid": "hybrid",
    "switched": "switched",
}


def kind_named(name: object) -> Kind[Any, Any, Any]:
    from ..model.section import suggestion

    if name is None:
        raise InputError(
            f"kind is missing. Add a line `kind: sporadic`; the kinds are {', '.join(KINDS)}.", key=("kind",)
        )
    key = str(name).strip().lower().replace("_", "-")
    if key not in KINDS:
        raise InputError(f"kind is `{name!s:.60}`, which is not a kind; {suggestion(key, KINDS)}", key=("kind",))
    kind: Kind[Any, Any, Any] = importlib.import_module(f"{__name__}.{KINDS[key]}").KIND
    return kind
