"""A `LinearObserver`: fixed code that walks a table of corrections."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...simulation.linear import LinearObserver
from ...simulation.portable import Program
from ..c_text import Pool
from ..templates import filled


def program(observer: LinearObserver) -> Program:
    reals, indices, locations = Pool(float), Pool(int), observer.locations
    records = [
        [
            *(
                x
                for run in (item.trigger.needs, item.trigger.any_of, item.rows, item.columns)
                for x in (indices.add(run), len(run))
            ),
            reals.add(item.matrix),
            reals.add([item.above, item.up_to]),
        ]
        for item in observer.corrections
    ]
    constants: dict[str, Any] = {
        "CORRECTIONS": len(records),
        "LABEL_CHANNEL": int(locations.channel) if locations else 0,
        "LABEL_COUNT": len(locations.table[0]) if locations else 0,
        "corrections": np.array(records, dtype=int),
        "law_reals": reals.array,
        "law_indices": indices.array,
        "next_location": np.array(locations.table if locations else (), dtype=int),
        "generator_of": np.array(locations.generator if locations else [0]),
    }
    return Program(observer, constants, "", filled("laws/linear.c.in"), filled("laws/linear.py.in"))
