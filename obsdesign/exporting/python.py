"""A Python module that needs only NumPy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model import rules
from .c_text import DOUBLE
from .flow import blocks
from .names import printable, wrapped
from .subject import Subject
from .templates import filled, python_literal


def _constants(constants: Mapping[str, Any], used_in: str) -> str:
    def shown(value: Any) -> str:
        if not isinstance(value, np.ndarray):
            return python_literal(float(value) if isinstance(value, float) else value)
        dtype = "float" if value.dtype.kind == "f" else "int"
        if not value.size:  # as nested lists it would lose its shape
            return f"np.zeros({value.shape}, dtype={dtype})"
        return f"np.array({python_literal(value.tolist())}, dtype={dtype})"

    return "\n".join(f"{name} = {shown(value)}" for name, value in constants.items() if name in used_in)


def _docstring(paragraphs: list[str]) -> str:
    return wrapped(map(printable, paragraphs), "").replace("\\", "\\\\").replace('"', '\\"')


def _whole(values: Any) -> list[int]:
    return [int(value) for value in values]


def _messages(subject: Subject) -> str:
    if not (node := subject.node):
        return ""
    channels = node.observer.channels
    senders = {name: channels[span.start : span.stop] for name, span in node.senders.items()}
    data = {"agent": node.name, "event": channels[node.event], "message": node.message, "senders": senders}
    return filled("agent.py.in", **{key: python_literal(value) for key, value in data.items()})


def generate(subject: Subject) -> str:
    program, observer, file = subject.program, subject.observer, subject.file
    locations, time_scale = observer.locations, file.spec.time_scale
    data = {
        "update_law": subject.update_law,
        "guarantee": {"verdict": subject.verdict, **file.guarantee.as_dict()},
        "gains": file.gains.as_dict(),
        "states": tuple(file.spec.state_names),
        "estimates": tuple(observer.estimates),
        "labels": next(iter(observer.labels.values()), ()),
        "locations": locations.names if locations else (),
        "period": float(subject.period),
        "jitter": rules.STEP_JITTER,
        "drift": rules.STEP_DRIFT,
        "latest": float(subject.latest),
        "tie": subject.tie,
        "size": len(observer.generators[0]),
        "held": {int(channel): int(position) for channel, position in observer.held.items()},
        "markers": _whole(observer.markers),
        "label_channel": locations.channel if locations else None,
        "generators": [
            [(block.positions.tolist(), block.tick(time_scale), block.G.tolist()) for block in blocks(generator)]
            for generator in observer.generators
        ],
        "timers": [
            (_whole(item.needs), _whole(item.any_of), np.array(observer.timers[name], dtype=float).tolist())
            for name, item in observer.triggers.items()
        ],
    }
    return filled(
        "observer.py.in",
        **{key: python_literal(value) for key, value in data.items()},
        preamble=_docstring(subject.preamble()),
        channels="\n".join(f"    {name!a},  # {subject.role(c)}" for c, name in enumerate(observer.channels)),
        constants=_constants(program.constants, program.python),
        law=program.python,
        terms=DOUBLE.terms,
        slack=DOUBLE.slack,
    ) + _messages(subject)
