"""A Python module that needs only NumPy."""

from __future__ import annotations

import pprint
from typing import Any

import numpy as np

from .flow import TERMS, blocks
from .names import printable, wrapped
from .subject import GAP_SLACK, Subject, filled


def _literal(value: Any) -> str:
    """Plain data as ASCII source. Outside its strings a literal is ASCII already."""
    text = pprint.pformat(value, width=110, compact=True, sort_dicts=False)
    return text.encode("ascii", "backslashreplace").decode("ascii")


def _docstring(paragraphs: list[str]) -> str:
    return wrapped(map(printable, paragraphs), "").replace("\\", "\\\\").replace('"', '\\"')


def _whole(values: Any) -> list[int]:
    return [int(value) for value in values]


def generate(subject: Subject) -> str:
    observer, file = subject.observer, subject.file
    locations, time_scale = observer.locations, file.spec.time_scale
    data = {
        "update_law": subject.update_law,
        "guarantee": {"verdict": subject.verdict, **file.guarantee.as_dict()},
        "gains": file.gains.as_dict(),
        "states": tuple(file.spec.state_names),
        "estimates": tuple(observer.estimates),
        "labels": observer.labels[observer.channels[locations.channel]] if locations else (),
        "locations": locations.names if locations else (),
        "period": float(subject.period),
        "holdoff": float(subject.holdoff),
        "size": len(observer.generators[0]),
        "held": {int(channel): int(position) for channel, position in observer.held.items()},
        "markers": _whole(observer.markers),
        "label_channel": locations.channel if locations else None,
        "next_location": locations.table if locations else (),
        "generator_of": locations.generator if locations else (0,),
        "generators": [
            [(block.positions.tolist(), block.tick(time_scale), block.G.tolist()) for block in blocks(generator)]
            for generator in observer.generators
        ],
        "corrections": [
            (
                *(_whole(item.trigger.needs), _whole(item.trigger.any_of), float(item.above), float(item.up_to)),
                *(_whole(item.rows), _whole(item.columns), item.matrix.tolist()),
            )
            for item in observer.corrections
        ],
        "timers": [
            (_whole(item.needs), _whole(item.any_of), np.array(observer.timers[name], dtype=float).tolist())
            for name, item in observer.triggers.items()
        ],
    }
    return filled(
        "observer.py.in",
        **{key: _literal(value) for key, value in data.items()},
        preamble=_docstring(subject.preamble()),
        channels="\n".join(f"    {name!a},  # {subject.role(c)}" for c, name in enumerate(observer.channels)),
        terms=TERMS,
        slack=GAP_SLACK,
    )
