"""`schema`: JSON Schema for editors, made from the same sections that read a spec."""

from __future__ import annotations

import inspect
from typing import Any

from pydantic import TypeAdapter

from ..kinds import KINDS, kind_named
from ..model import fields
from ..model.section import Section
from .forms import SENSOR_KEYS, by_sensor_or_not, form_of, matrix_keys, takes_sensors

Schema = dict[str, Any]
_DRAFT = "http://json-schema.org/draft-07/schema#"  # the newest that the common YAML editors read in full
_FILE_KEYS = {
    "file": {"type": "string", "description": "A MAT, NPZ, NPY, JSON or CSV file, relative to this spec."},
    "variable": {"type": "string", "description": "The variable or struct to take from the file, such as sys.A."},
}


def schema(kind: str | None = None) -> dict[str, Any]:
    """JSON Schema for the specs of one kind, or of all kinds. It checks keys and types, not sizes."""
    if kind is not None:
        found = kind_named(kind)
        return {"$schema": _DRAFT, "title": f"obsdesign spec: {found.name}", **_spec(found.types.spec)}
    return {
        "$schema": _DRAFT,
        "title": "obsdesign spec",
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"enum": list(KINDS)}},
        "allOf": [
            {
                "if": {"properties": {"kind": {"const": name}}, "required": ["kind"]},
                "then": _spec(kind_named(name).types.spec),
            }
            for name in KINDS
        ],
    }


def _spec(spec_type: type[Section]) -> Schema:
    result = _section(spec_type) | {"type": "object", "required": ["kind", *fields.required_keys(spec_type)]}
    return result | _one_form() if takes_sensors(spec_type) else result


def _one_form() -> Schema:
    """Either `sensors`, or plant.C with `timing`."""
    empty = {"type": "null"}
    beside = {"plant": {"properties": dict.fromkeys(SENSOR_KEYS, empty)}, "timing": empty}
    alone = {
        "plant": {"if": {"required": ["file"]}, "else": {"required": ["C"]}},
        "timing": {"type": "object"},
        "noise": {"if": {"required": ["file"]}, "else": {"required": ["measurement"]}},
    }
    return {
        "if": {"required": ["sensors"], "properties": {"sensors": {"type": "object"}}},
        "then": {"properties": beside},
        "else": {"required": ["timing"], "properties": alone},
    }


def _section(section: type[Section]) -> Schema:
    required, properties = fields.required_keys(section), {}
    for key, annotation in fields.keys_of(section).items():
        properties[key] = _value(annotation) if key in required else _or_empty(_value(annotation))
    for name, field in section.model_fields.items():
        if isinstance(field.default, str | float | int):
            properties[field.alias or name]["default"] = field.default
    result: Schema = {"type": ["object"], "properties": properties, "additionalProperties": False}
    if section.__doc__:
        result["description"] = inspect.cleandoc(section.__doc__)
    if matrix_keys(section):
        properties |= _FILE_KEYS
        result |= {"type": ["object", "string"], "dependencies": {"variable": ["file"]}}
        if required:
            result |= {"if": {"required": ["file"]}, "else": {"required": required}}
    elif required:
        result["required"] = required
    if isinstance(short := _list_form(section), str):
        result |= {"type": [*result["type"], "array"], "items": properties[short].get("items", {})}
    return result if required else _or_empty(result)


def _list_form(section: type[Section]) -> str | None:
    """The key that a bare list stands for, as a graph's edges do."""
    adapted = section.adapt([])
    return next(iter(adapted)) if isinstance(adapted, dict) and adapted else None


def _value(annotation: Any) -> Schema:
    if by_sensor_or_not(annotation):
        one, each = (_value(form_of(annotation, by_sensor=form)) for form in (False, True))
        return {"type": one["type"], "if": {"required": ["file"]}, "then": one, "else": each}
    if (section := fields.section_type(annotation)) is not None:
        return _section(section)
    if fields.is_matrix(annotation):
        entry = {"type": ["array", "number", "string"], "items": {"type": ["number", "string"]}}
        file = {"properties": dict(_FILE_KEYS), "required": ["file"], "additionalProperties": False}
        return {"type": ["array", "number", "string", "object"], "items": entry, **file}
    if (inner := fields.named_type(annotation)) is not None:
        return {"type": "object", "additionalProperties": _value(inner)}
    if fields.section_type(inner := fields.listed_type(annotation)):
        return {"type": "array", "items": _value(inner)}
    return dict(TypeAdapter(fields.without_none(annotation)).json_schema())


def _or_empty(schema: Schema) -> Schema:
    """An empty key counts as absent."""
    types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    choices = {"enum": [*schema["enum"], None]} if "enum" in schema else {}
    return schema | {"type": list(dict.fromkeys([*types, "null"]))} | choices
