"""C99: a header, and a source in which fixed code walks constant tables."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..simulation.linear import LinearObserver, Trigger
from .flow import TERMS, blocks
from .names import c_comment, identifiers, wrapped
from .subject import GAP_SLACK, Subject, filled

_REACH = 16  # time scales that the top rung spans
_REPEATS = 2**20  # of the top rung, in the longest step


class _Pool:
    """One C array that holds many runs of numbers, each stored once. Agents with one plant share their ladder."""

    def __init__(self, dtype: type) -> None:
        self._dtype, self._offsets = dtype, dict[bytes, int]()
        self.values: list[Any] = []

    def add(self, values: Any) -> int:
        run: Any = np.asarray(values, dtype=self._dtype).ravel()
        if (key := run.tobytes()) not in self._offsets:
            self._offsets[key] = len(self.values)
            self.values += run.tolist()
        return self._offsets[key]


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(map(_literal, value)) + "}"
    return repr(value) if math.isfinite(value) else "DBL_MAX" if value > 0 else "-DBL_MAX"


def _numbers(values: Iterable[Any]) -> str:
    text = ", ".join(map(_literal, values)) or "0"
    return textwrap.fill(text, 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)


def _records(rows: Sequence[tuple[Any, ...]], blank: tuple[Any, ...]) -> str:
    """C has no empty arrays, so an empty table holds one blank record."""
    return ",\n".join(f"    {_literal(row)}" for row in rows or [blank])


def _enum(title: str, prefix: str, names: Sequence[str], remarks: Sequence[str] = ()) -> str:
    words = identifiers(names, "n")
    lines = [
        f"    {prefix}_{word.upper()} = {i}{',' * (i < len(names) - 1)} /* {c_comment(remark)} */"
        for i, (word, remark) in enumerate(zip(words, remarks or names, strict=True))
    ]
    return f"/* {title} */\nenum {{\n" + "\n".join(lines) + "\n};\n\n" if names else ""


def _enums(subject: Subject, prefix: str) -> str:
    observer = subject.observer
    roles = [f"{name}: {subject.role(c)}" for c, name in enumerate(observer.channels)]
    text = _enum("Positions in the estimate.", f"{prefix}_X", observer.estimates)
    text += _enum("Positions in a row.", f"{prefix}_IN", observer.channels, roles)
    if locations := observer.locations:
        labels = observer.labels[observer.channels[locations.channel]]
        text += _enum("Values of the label channel.", f"{prefix}_LABEL", labels)
        text += _enum("Values of `location`: the modes the plant may be in.", f"{prefix}_AT", locations.names)
    return text


def _tables(observer: LinearObserver, time_scale: float, period: float) -> dict[str, Any]:
    reals, indices = _Pool(float), _Pool(int)

    def trigger(item: Trigger) -> tuple[int, ...]:
        return indices.add(item.needs), len(item.needs), indices.add(item.any_of), len(item.any_of)

    parts, first_block, longest, widest = list[tuple[Any, ...]](), [0], _REACH * time_scale * _REPEATS, 1
    for generator in observer.generators:
        for block in blocks(generator):
            tick, size = 1.0 if period else block.tick(time_scale), len(block.G)
            rungs = block.ladder(tick, _REACH * time_scale / (period or 1.0), stepped=bool(period))
            top = math.ldexp(tick, len(rungs) - 1)
            where = indices.add(block.positions), reals.add(block.G[: block.moving]), reals.add(rungs)
            parts.append((size, block.moving, len(rungs), *where, top))
            longest, widest = min(longest, top * (period or 1.0) * _REPEATS), max(widest, size)
        first_block.append(len(parts))
    corrections = [
        (
            trigger(item.trigger),
            *(len(item.rows), len(item.columns), indices.add(item.rows), indices.add(item.columns)),
            *(reals.add(item.matrix), float(item.above), float(item.up_to)),
        )
        for item in observer.corrections
    ]
    timers = [
        (trigger(item), reals.add(observer.timers[name]), len(observer.timers[name]))
        for name, item in observer.triggers.items()
    ]
    channels, locations = range(len(observer.channels)), observer.locations
    return {
        "blocks": _records(parts, (0,) * 7),
        "first_block": _numbers(first_block),
        "corrections": _records(corrections, ((0,) * 4, *(0,) * 7)),
        "correction_count": len(corrections),
        "timers": _records(timers, ((0,) * 4, 0, 0)),
        "held_at": _numbers(observer.held.get(c, -1) for c in channels),
        "is_marker": _numbers(int(c in observer.markers) for c in channels),
        "label_channel": locations.channel if locations else -1,
        "label_count": len(locations.table[0]) if locations else 0,
        "next_location": _numbers(target for row in (locations.table if locations else ()) for target in row),
        "generator_of": _numbers(locations.generator if locations else [0]),
        "reals": _numbers(reals.values),
        "indices": _numbers(indices.values),
        "widest": widest,
        "max_step": _literal(float(longest)),
    }


def generate(subject: Subject, name: str, header_file: str) -> tuple[str, str]:
    """The header and the source. `name` starts every public identifier."""
    observer, spec = subject.observer, subject.file.spec
    parts = _tables(observer, spec.time_scale, subject.period) | {
        "name": name,
        "NAME": name.upper(),
        "header_file": header_file,
        "preamble": wrapped(map(c_comment, subject.preamble()), " * "),
        "enums": _enums(subject, name.upper()),
        "state_count": len(spec.state_names),
        "estimate_count": len(observer.estimates),
        "channel_count": len(observer.channels),
        "size": len(observer.generators[0]),
        "timer_count": len(observer.triggers),
        "terms": TERMS,
        "period": _literal(float(subject.period)),
        "holdoff": _literal(float(subject.holdoff)),
        "slack": GAP_SLACK,
    }
    return filled("observer.h.in", **parts), filled("observer.c.in", **parts)
