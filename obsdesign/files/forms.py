"""Keys whose form depends on whether a spec has one sensor or names several."""

from __future__ import annotations

from typing import Any

from ..model import fields
from ..model.section import Named, Section
from ..model.values import Columns

SENSOR_KEYS = ("C", "D", "outputs")  # of the plant, unless the spec has `sensors`


def takes_sensors(spec_type: type[Section]) -> bool:
    return "sensors" in spec_type.model_fields


def by_sensor_or_not(annotation: Any) -> bool:
    """Whether a key holds one matrix or one for each sensor, as gains.L does. No other key is left untyped."""
    return fields.bare(annotation) is Any


def form_of(annotation: Any, *, by_sensor: bool) -> Any:
    """The annotation of such a key in one of its two forms. Any other key keeps its own."""
    if not by_sensor_or_not(annotation):
        return annotation
    return Named[Columns] if by_sensor else Columns


def matrix_keys(section: type[Section]) -> list[str]:
    return [
        key for key, held in fields.keys_of(section).items() if fields.holds_matrices(form_of(held, by_sensor=False))
    ]
