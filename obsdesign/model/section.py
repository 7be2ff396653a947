"""Immutable sections of a spec, and the translation of validation failures into messages."""

from __future__ import annotations

import difflib
from collections.abc import Generator, Iterable, Mapping
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from ..errors import InputError, KeyPath, dotted, plural
from ..numerics.linear import Matrix
from .values import Name

T = TypeVar("T")


class Invalid(ValueError):
    """A fault at a key below the section being checked. The text continues that key, or places it with {key}."""

    def __init__(self, key: KeyPath | str, text: str) -> None:
        super().__init__(text)
        self.key: KeyPath = tuple(key.split(".")) if isinstance(key, str) else key


class FrozenDict(dict[str, T]):
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("specs and results are immutable; use `replace` for a changed copy")

    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = __ior__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


Named = Annotated[dict[Name, T], AfterValidator(FrozenDict)]


def suggestion(word: str, known: Iterable[str]) -> str:
    options = {option.lower(): option for option in known}
    close = difflib.get_close_matches(word.lower(), options, n=1, cutoff=0.7)
    return f"did you mean {options[close[0]]}?" if close else f"use one of {', '.join(list(options.values())[:20])}."


def canonical_key(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


class Section(BaseModel):
    """Keys may come in any letter case; an unknown one is an error; an empty one counts as absent."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)
    NOT_FROM_FILES: ClassVar[tuple[str, ...]] = ()  # keys whose namesakes in a data file likely mean something else

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any, info: ValidationInfo) -> Any:
        if info.context is cls:  # one key of a parsed section is being set
            return data
        data = cls.adapt({} if data is None else data)
        if not isinstance(data, Mapping):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        known, result = {key.lower(): key for key in keys}, {}
        for given, value in data.items():
            key = known.get(canonical_key(given))
            if key is None:
                raise Invalid((str(given),), f"{{key}}: unknown key {given}; {cls.hint(str(given), keys)}")
            if key in result:
                raise Invalid((str(given),), "is given twice. Keep one")
            result[key] = value
        return {key: value for key, value in result.items() if value is not None}

    @classmethod
    def hint(cls, given: str, keys: list[str]) -> str:
        return suggestion(given, keys)

    @classmethod
    def adapt(cls, data: Any) -> Any:
        """Turns other ways to give this section into a mapping."""
        return data

    @classmethod
    def parse(cls, data: Any, at: KeyPath = ()) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise explain(error, at) from None

    def as_dict(self) -> dict[str, Any]:
        """Plain lists, numbers and text, as written to a file."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        """The fields alone: pydantic's would also yield cached properties."""
        return ((name, getattr(self, name)) for name in type(self).model_fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Section) and type(self) is type(other) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(repr(self.as_dict()))


def explain(error: ValidationError, at: KeyPath = ()) -> InputError:
    first = error.errors()[0]
    key, context = (*at, *(part for part in first["loc"] if part != "[key]")), first.get("ctx", {})
    if "error" in context:
        return located(context["error"], key)
    text = {
        "missing": "is missing. Add it; `obsdesign init` prints a complete spec",
        "literal_error": f"is `{first['input']!s:.60}`, but must be {context.get('expected')}",
        "model_type": "must hold keys and values, each on its own indented line, or in Python be a dict",
        "dict_type": "must map names to values, each on its own indented line, or in Python be a dict",
        "tuple_type": "must be a list",
        "bool_parsing": "must be true or false",
    }.get(first["type"], f"is not valid: {first['msg'].lower()}")
    return located(ValueError(text), key)


def plainly(error: Exception) -> str:
    """The text of any error, without a validation library's own."""
    return explain(error).message.partition(". ")[0].rstrip(".") if isinstance(error, ValidationError) else str(error)


def located(error: Exception, at: KeyPath = ()) -> InputError:
    key = (*at, *getattr(error, "key", ()))
    text, name = str(error), dotted(key) or "the spec"
    if not text.startswith("{key}"):
        text = "{key} " + text
    return InputError(text.replace("{key}", name) + ("" if text.endswith((".", "?")) else "."), key=key)


def expect_shape(
    key: KeyPath | str, M: Matrix | None, rows: tuple[int, str] | None, columns: tuple[int, str] | None
) -> None:
    """Each side is a count and what it counts."""
    for axis, wanted, word in ((1, columns, "column"), (0, rows, "row")):
        if M is not None and wanted and M.shape[axis] != wanted[0]:
            turned = rows and columns and M.shape == (columns[0], rows[0])
            text = f"has {plural(M.shape[axis], word)} for {plural(*wanted)}. It needs one {word} per {wanted[1]}"
            raise Invalid(key, text + "; it looks transposed" * bool(turned))


def expect_length(key: KeyPath | str, items: Any, count: int, noun: str) -> None:
    if items is not None and len(items) != count:
        raise Invalid(
            key, f"has {plural(len(items), 'entry', 'entries')} for {plural(count, noun)}. Give one per {noun}"
        )


def expect_known(key: KeyPath, name: str, known: Iterable[str], noun: str) -> None:
    if name not in known:
        raise Invalid(key, f"names the unknown {noun} `{name}`; {suggestion(name, known)}")


def numbered(names: tuple[str, ...] | None, letter: str, count: int) -> tuple[str, ...]:
    """The user's names, or x1, x2, ..."""
    return names or tuple(f"{letter}{i + 1}" for i in range(count))
