"""What each key of a spec holds, read off the sections' annotations."""

from __future__ import annotations

import functools
import inspect
import types
import typing
from typing import Annotated, Any

from pydantic import Field, create_model

from ..numerics.linear import Matrix
from .section import Section


def without_none(annotation: Any) -> Any:
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        options = [option for option in typing.get_args(annotation) if option is not type(None)]
        return options[0] if len(options) == 1 else annotation
    return annotation


def bare(annotation: Any) -> Any:
    """The type alone: no validators, and no `| None`."""
    annotation = without_none(annotation)
    return bare(typing.get_args(annotation)[0]) if typing.get_origin(annotation) is Annotated else annotation


def section_type(annotation: Any) -> type[Section] | None:
    held = bare(annotation)
    if typing.get_origin(held) is types.UnionType:
        options = [section_type(option) for option in typing.get_args(held) if option is not type(None)]
        return any_of(*options) if all(options) else None
    return held if typing.get_origin(held) is None and isinstance(held, type) and issubclass(held, Section) else None


@functools.cache
def any_of(*sections: type[Section]) -> type[Section]:
    """What a file may hold where one of several sections belongs: the keys of them all, each optional."""
    keys: dict[str, Any] = {
        name: (field.rebuild_annotation() | None, Field(default=None, alias=field.alias))
        for section in sections
        for name, field in section.model_fields.items()
    }
    return create_model("AnyOf", __base__=Section, __doc__=inspect.getdoc(sections[0]), **keys)


def keys_of(section: type[Section]) -> dict[str, Any]:
    """Each key as a file spells it, with its annotation."""
    return {field.alias or name: field.rebuild_annotation() for name, field in section.model_fields.items()}


def required_keys(section: type[Section]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items() if field.is_required()]


def is_matrix(annotation: Any) -> bool:
    return bool(bare(annotation) == Matrix)


def named_type(annotation: Any) -> Any:
    """What a mapping from the user's names holds; None for any other key."""
    held = bare(annotation)
    return typing.get_args(held)[1] if typing.get_origin(held) is dict else None


def listed_type(annotation: Any) -> Any:
    """What a list of any length holds; None for any other key."""
    held = bare(annotation)
    arguments = typing.get_args(held)
    return arguments[0] if typing.get_origin(held) is tuple and arguments[-1] is ... else None


def holds_matrices(annotation: Any) -> bool:
    """Whether this is a matrix, or maps names to matrices."""
    return is_matrix(annotation) or ((inner := named_type(annotation)) is not None and holds_matrices(inner))
