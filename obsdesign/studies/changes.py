"""What has changed between the spec inside a gain file and the spec it came from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..api.judging import verify
from ..errors import KeyPath, dotted
from ..files.documents import GainFile, fingerprint
from ..judge.judge import NUMERICAL
from ..judge.searching import proposed
from ..model.network import Network
from ..numerics.search import Aim, GiveUp, Search

# These steer the search or a simulation. The claim is the same whatever they hold.
_NO_BEARING = (
    ("simulation",),
    ("relaxation",),
    ("proof",),
    ("gain_steps",),
    ("timing", "usual_gap"),
    ("sensors", "*", "usual_gap"),
    ("agents", "*", "follower", "initial_state"),
)
# Any other gain that is left out is computed, or is an identity: to leave it out is not to write a zero.
_ZERO_IF_ABSENT = frozenset(("L", "K", "h", "Lc", "Ld", "K_no", "B_d", "B_o", "T0", "lambda", "holdoff", "recovery"))
_COMPUTED_ALIKE = 1e-6  # computed gains differ in their last digits from one machine to the next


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
    found = [*differences(before, after), *_sensor_order(before, after)]
    return [*found, *_changed_gains(stored, today, search, same_problem=not found)]


def _claim(spec: Any) -> dict[str, Any]:
    content: dict[str, Any] = spec.as_dict()
    for key in (*_NO_BEARING, ("gains",)):
        _drop(content, key)
    for flag in ("use_guards", "mode_measured"):
        if content.get(flag) is False:  # the default, written out
            del content[flag]
    if not content.get("use_guards"):  # else guards are measurements
        _drop(content, ("transitions", "*", "guard"))
    if content.get("method") == "fixed" and spec.kind == "sporadic":  # the default, written out
        del content["method"]
    if isinstance(spec, Network):  # who hears whom, however the graph is written
        names, weights = list(spec.agents), spec.adjacency
        content["graph"] = {
            f"edges[{names[j]}, {names[i]}]": float(weights[i, j]) for i, j in zip(*weights.nonzero(), strict=True)
        }
    return content


def _sensor_order(before: dict[str, Any], after: dict[str, Any]) -> list[Change]:
    """Fixed gains are applied in the sensors' order where samples coincide. The Kalman filter's result has none."""
    old, new = (list(content.get("sensors", ())) for content in (before, after))
    moved = old != new and set(old) == set(new) and before.get("method") != "kalman"
    return [Change(("sensors",), f"in the order {', '.join(old)}", ", ".join(new))] if moved else []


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


def own_gains(stored: GainFile, today: Any) -> Any:
    """The gains in today's spec, unless the design that wrote the file set these very ones aside."""
    unused = today.gains is not None and stored.provenance.get("unused_gains") == fingerprint(today.gains.as_dict())
    return None if unused else today.gains


def only_leaves_out(stored: GainFile, gains: Any) -> bool:
    """Whether these are the stored gains, but for keys that are left to be filled in."""
    return all(c.after is None and c.key[1] not in _ZERO_IF_ABSENT for c in _gain_changes(stored.gains, gains))


def _changed_gains(stored: GainFile, today: Any, search: Search, *, same_problem: bool) -> list[Change]:
    """The spec's own gains, with what they leave out filled in, must be the stored ones."""
    if (gains := own_gains(stored, today)) is None:
        return []
    if not today.owes_rate and not gains.as_dict():  # any start of the Kalman filter will do
        return []
    found = _gain_changes(stored.gains, gains)
    if stated := [change for change in found if change.after is not None]:
        return stated
    if not found or (completed := _completed(today, search)) is None:
        return found
    if moved := _gain_changes(stored.gains, completed, _COMPUTED_ALIKE):
        return moved
    # Near is not equal: the claim must also hold for the very numbers that the spec gives today.
    nearly = _gain_changes(stored.gains, completed)
    return nearly if nearly and same_problem and verify(replace(stored, gains=completed)).exit_code else []


def _completed(spec: Any, search: Search) -> Any:
    """The spec's gains as `verify` would store them; None if it would find no certificate."""
    try:
        proposals = proposed(spec, spec.gains, Aim(spec.required_rate, fastest=True), search)
        return next((proposal.gains for proposal in proposals), None)
    except (GiveUp, *NUMERICAL):
        return None


def _gain_changes(before: Any, after: Any, tolerance: float = 0.0) -> list[Change]:
    found = differences(before.as_dict(), after.as_dict(), ("gains",), tolerance)
    return [change for change in found if not _zero_written_out(change)]


def _zero_written_out(change: Change) -> bool:
    def zero(value: Any) -> bool:
        if isinstance(value, dict):
            return all(map(zero, value.values()))
        return all(map(zero, value)) if isinstance(value, list) else value in (None, 0)

    return change.key[1] in _ZERO_IF_ABSENT and zero(change.before) and zero(change.after)
