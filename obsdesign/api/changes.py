"""What has changed between the spec inside a gain file and the spec it came from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import KeyPath, dotted
from ..files.documents import GainFile, fingerprint
from ..kinds import kind_named
from ..model.network import Network
from ..numerics.search import Aim, GiveUp, Search
from .judge import NUMERICAL

# These steer the search or a simulation. The claim is the same whatever they hold.
_NO_BEARING = (
    ("simulation",),
    ("relaxation",),
    ("proof",),
    ("gain_steps",),
    ("transitions", "*", "guard"),
    ("agents", "*", "follower", "initial_state"),
)


@dataclass(frozen=True)
class Change:
    """None stands for a key that is absent."""

    key: KeyPath
    before: Any
    after: Any

    def __str__(self) -> str:
        name, sides = dotted(self.key), (self.before, self.after)
        if None in sides:
            return f"{name} was {'added' if self.before is None else 'removed'}"
        if all(len(str(side)) <= 40 for side in sides):
            return f"{name} was {self.before}, is {self.after}"
        return f"{name} differs"


def changes(stored: GainFile, today: Any, search: Search) -> list[Change]:
    if stored.spec.kind != today.kind:
        return [Change(("kind",), stored.spec.kind, today.kind)]
    before, after = _claim(stored.spec), _claim(today)
    if _unordered(before.get("transitions")) == _unordered(after.get("transitions")):
        after["transitions"] = before["transitions"] = None
    return [*differences(before, after), *_changed_gains(stored, today, search)]


def _claim(spec: Any) -> dict[str, Any]:
    content: dict[str, Any] = spec.as_dict()
    for key in (*_NO_BEARING, ("gains",)):
        _drop(content, key)
    if isinstance(spec, Network):  # who hears whom, however the graph is written
        names, weights = list(spec.agents), spec.adjacency
        content["graph"] = {
            f"edges[{names[j]}, {names[i]}]": float(weights[i, j]) for i, j in zip(*weights.nonzero(), strict=True)
        }
    return content


def _drop(content: Any, key: tuple[str, ...]) -> None:
    if key[0] == "*":
        for item in content.values() if isinstance(content, dict) else content:
            _drop(item, key[1:])
    elif len(key) == 1:
        content.pop(key[0], None)
    elif key[0] in content:
        _drop(content[key[0]], key[1:])


def _unordered(items: list[Any] | None) -> set[str]:
    return set(map(fingerprint, items or ()))


def differences(before: Any, after: Any, key: KeyPath = (), tolerance: float = 0.0) -> Iterator[Change]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from differences(before.get(name), after.get(name), (*key, name), tolerance)
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for i, pair in enumerate(zip(before, after, strict=True)):
            yield from differences(pair[0], pair[1], (*key, i), tolerance)
    elif isinstance(before, float) and isinstance(after, float):
        if not math.isclose(before, after, rel_tol=tolerance, abs_tol=tolerance):
            yield Change(key, before, after)
    elif before != after:
        yield Change(key, before, after)


def _changed_gains(stored: GainFile, today: Any, search: Search) -> list[Change]:
    """The spec's own gains must be the stored ones. What it leaves out must be zero, or what the kind computes."""
    if today.gains is None or stored.provenance.get("unused_gains") == fingerprint(today.gains.as_dict()):
        return []
    held = stored.gains.as_dict()
    found = [c for c in differences(held, today.gains.as_dict(), ("gains",)) if not _zero_or_absent(c)]
    if stated := [change for change in found if change.after is not None]:
        return stated
    if not found:
        return []
    try:
        aim = Aim(today.required_rate, fastest=True)
        proposal = next(iter(kind_named(today.kind).certify(today, today.gains, aim, search)), None)
    except (GiveUp, *NUMERICAL):
        return found
    if proposal is None:
        return found
    return [c for c in differences(held, proposal.gains.as_dict(), ("gains",), 1e-6) if not _zero_or_absent(c)]


def _zero_or_absent(change: Change) -> bool:
    def zero(value: Any) -> bool:
        if isinstance(value, dict):
            return all(map(zero, value.values()))
        return all(map(zero, value)) if isinstance(value, list) else value in (None, 0)

    return zero(change.before) and zero(change.after)
