"""Puts the content of the files that a spec names in the place of their names.

Any matrix may be `a.csv` or `{file: model.mat, variable: A}`. Any section that holds matrices may be
`model.mat`, or have the keys `file` and `variable` beside keys of its own, which win over the file's.
"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, KeyPath, dotted
from ..model import fields
from ..model.section import Section, canonical_key, suggestion
from .clocks import SAMPLE_TIMES, TIME_UNITS, Clock, nonzero
from .forms import SENSOR_KEYS, form_of, matrix_keys, takes_sensors
from .matrix_csv import Numbered
from .variables import READERS, Unusable, read_variables

_FILE_NAME = re.compile(rf"[^\n]*\.({'|'.join(suffix[1:] for suffix in READERS)}|xlsx?|ods|h5|pkl|m)", re.IGNORECASE)
_OTHER_NAMES = {
    key: (f"{key[:-1]}name", f"{key[:-1]}_names", f"{key[:-1]}_labels", octave)
    for key, octave in (("states", "stname"), ("outputs", "outname"), ("inputs", "inname"))
}
T = TypeVar("T", bound=Section)
Variables = dict[str, Any]


class PlantFiles:
    """Reads each file once, relative to `folder`, and remembers which key came from which."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.origins: dict[KeyPath, Path] = {}
        self.contents: dict[Path, Any] = {}
        self._has_sensors: bool | None = None  # None for a kind that has no such key
        self._clocks: dict[KeyPath, Clock] = {}
        self._with_dt: set[KeyPath] = set()
        self._data: Any = None
        self._headed: Collection[Path] = ()

    def parsed(self, section: type[T], data: Any) -> T:
        """A first row of 0, 1, ... may be a header or data. The sizes decide, and else how the files are written."""
        self._headed = ()
        literal = self.inline(section, data)
        numbered = {path: own.likely for path, own in self.contents.items() if isinstance(own, Numbered)}
        if not numbered:
            return section.parse(literal)
        likely, paths, valid, errors = {path for path in numbered if numbered[path]}, list(numbered), [], []
        choices = [set(own) for k in range(min(len(paths), 6) + 1) for own in itertools.combinations(paths[:6], k)]
        for self._headed in sorted([*choices, likely, set(paths)], key=lambda own: len(own ^ likely)):
            try:
                valid.append((len(self._headed), section.parse(self.inline(section, data))))
            except InputError as error:
                errors.append(error)
        if not valid:
            raise errors[0]
        return (max(valid, key=lambda pair: pair[0]) if valid[0][0] else valid[0])[1]  # one header speaks for more

    def inline(self, annotation: Any, data: Any, key: KeyPath = ()) -> Any:
        annotation = form_of(annotation, by_sensor=isinstance(data, Mapping) and "file" not in map(canonical_key, data))
        if fields.is_matrix(annotation):
            return self._matrix(data, key)
        if (section := fields.section_type(annotation)) is not None:
            return self._section(section, data, key)
        if (inner := fields.named_type(annotation)) is not None and isinstance(data, Mapping):
            return {name: self.inline(inner, item, (*key, name)) for name, item in data.items()}
        if fields.section_type(inner := fields.listed_type(annotation)) and isinstance(data, list):
            return [self.inline(inner, item, (*key, i)) for i, item in enumerate(data)]
        return data

    def credit(self, error: InputError) -> InputError:
        """The error, with the file that its key was read from."""
        path = next((path for key, path in self.origins.items() if error.key[: len(key)] == key), None)
        if path is None or error.file is not None:
            return error
        return InputError(f"{error.message} It was read from {path}.", key=error.key)

    def _section(self, section: type[Section], data: Any, key: KeyPath) -> Any:
        types = fields.keys_of(section)
        spelt = {name.lower(): name for name in types}
        reference, rest = _reference(data, key) if key and matrix_keys(section) else (None, data)
        if not isinstance(rest, Mapping):
            return data
        if not key:
            self._clocks, self._data = {}, rest
        if any(canonical_key(given) == "dt" and value is not None for given, value in rest.items()):
            self._with_dt.add(key)
        if not key and takes_sensors(section):
            self._has_sensors = any(canonical_key(given) == "sensors" and value for given, value in rest.items())
        own = dict(rest)
        for given, value in rest.items():
            if name := spelt.get(canonical_key(given)):
                own[given] = self.inline(types[name], value, (*key, name))
        if reference is None:
            return self._timed(own, key)
        path, content = self._open(reference, key)
        written = {spelt.get(canonical_key(given)) for given in own} | {*section.NOT_FROM_FILES, "dt"}
        required = fields.required_keys(section)
        if key == ("plant",) and self._has_sensors:  # the sensors say what is measured, and the file does not
            written |= set(SENSOR_KEYS)
        elif key == ("plant",) and self._has_sensors is not None:
            required.append("C")
        try:
            wanted = [name for name in types if name not in written]
            found = _keys_from(content, section, wanted, required, key, self._clock(key))
        except ValueError as error:
            raise _fault(key, path, error) from None
        self.origins |= {(*key, name): path for name in found}
        return self._timed(found | own, key)

    def _clock(self, key: KeyPath) -> Clock:
        """That of the section in which the matrices at `key` stand."""
        stepped = self._has_sensors is not None and key[:1] == ("plant",)
        return self._clocks.setdefault(key, Clock(stepped, key in self._with_dt))

    def _timed(self, keys: dict[str, Any], key: KeyPath) -> dict[str, Any]:
        try:
            return self._clocks[key].applied(keys, self._data) if key in self._clocks else keys
        except ValueError as error:
            raise InputError(f"{dotted(key)} {error}.", key=key) from None

    def _matrix(self, data: Any, key: KeyPath) -> Any:
        reference, rest = _reference(data, key)
        if reference is None:
            return data
        for extra in rest:
            message = f"{dotted(key)}: unknown key {extra}; {suggestion(str(extra), ('file', 'variable'))}"
            raise InputError(message, key=(*key, str(extra)))
        path, content = self._open(reference, key)
        name = str(key[-1])
        try:
            if isinstance(content, dict):
                content = _holder(content, [name])
                if _is_dynamics(key):
                    self._clock(key[:-1]).read(content, name)
                content = _variable(content, name)
            self.origins[key] = path
            return _usable(content, name)
        except ValueError as error:
            raise _fault(key, path, error) from None

    def _open(self, reference: tuple[str, str | None], key: KeyPath) -> tuple[Path, Any]:
        """The file, and its content or the variable chosen from it."""
        name, variable = reference
        path = self.folder / os.path.expanduser(name)
        if not os.path.exists(path):
            path = self.folder / os.path.expanduser(name.replace("\\", "/"))
        try:
            if path not in self.contents:
                self.contents[path] = read_variables(path)
            content = self.contents[path][1:] if path in self._headed else self.contents[path]
            for part in variable.split(".") if variable else ():
                if not isinstance(content, dict):
                    raise ValueError(f"has no variable `{variable}`, as it holds a matrix there. Mend `variable`")
                holder, content = content, _variable(content, part)
                if isinstance(content, dict):
                    content = _with_sample_time(content, holder)
                elif _is_dynamics(key):
                    self._clock(key[:-1]).read(holder, str(key[-1]))
        except InputError as error:
            raise InputError(f"{dotted(key)}: {error}", key=key) from None
        except ValueError as error:
            raise _fault(key, path, error) from None
        return path, content


def _fault(key: KeyPath, path: Path, error: Exception) -> InputError:
    text = str(error)
    return InputError(f"{dotted(key)}: {path} {text}{'' if text.endswith(('.', '?')) else '.'}", key=key)


def _reference(data: Any, key: KeyPath) -> tuple[tuple[str, str | None] | None, Any]:
    """The file and the variable that `data` names, if it does, and its other keys."""
    if isinstance(data, os.PathLike) or (isinstance(data, str) and _FILE_NAME.fullmatch(data.strip())):
        data = {"file": data}
    if not isinstance(data, Mapping) or "file" not in map(canonical_key, data):
        return None, data
    named = {canonical_key(given): value for given, value in data.items()}
    file, variable = named["file"], named.get("variable")
    if not isinstance(file, str | os.PathLike) or "\0" in str(file) or not isinstance(variable, str | None):
        message = f"{dotted(key)} needs one name for each of file and variable, as {{file: model.mat, variable: A}}."
        raise InputError(message, key=key)
    rest = {given: value for given, value in data.items() if canonical_key(given) not in ("file", "variable")}
    return (str(file).strip(), variable), rest


def _is_dynamics(key: KeyPath) -> bool:
    return key[0] != "gains" and "tolerance" not in key and key[-1] in ("A", "B", "F")


def _structs(content: Variables, name: str = "") -> Iterator[tuple[str, Variables]]:
    yield name, content
    for inner, value in content.items():
        if isinstance(value, dict):
            yield from _structs(value, f"{name}.{inner}".lstrip("."))


def _holder(content: Variables, wanted: list[str]) -> Variables:
    """The file itself if it has the first of the wanted variables, else the one struct that has it."""
    for spelling in (wanted[0], wanted[0].lower()):
        holders = {name: inner for name, inner in _structs(content) if spelling in inner}
        if "" in holders or len(holders) == 1:
            return _with_sample_time(next(iter(holders.values())), content)
        if holders:
            raise ValueError(f"has {wanted[0]} in each of {', '.join(list(holders)[:20])}. Choose with `variable:`")
    return content


def _with_sample_time(struct: Variables, outer: Variables) -> Variables:
    """A struct with no sample time or time unit of its own has the one beside it."""
    for names in (SAMPLE_TIMES, TIME_UNITS):
        if not any(name.lower() in names for name in struct):
            struct = struct | {name: value for name, value in outer.items() if name.lower() in names}
    return struct


def _variable(content: Variables, name: str) -> Any:
    for spelling in (name, name.lower()):
        if spelling in content:
            return _usable(content[spelling], spelling)
    for other, value in content.items():
        if isinstance(value, Unusable) and "MATLAB object" in value.why:
            _usable(value, "a variable that" if other == "None" else other)
    held = ", ".join(list(content)[:20]) or "nothing"
    raise ValueError(f"has no variable `{name}`; it holds {held}. Name one as in {{file: model.mat, variable: A}}")


def _usable(value: Any, name: str) -> Any:
    if isinstance(value, Unusable):
        raise ValueError(f"cannot be used: {name} {value.why}")
    if value is None:
        raise ValueError(f"has nothing in {name}. Give it a value")
    return value


def _keys_from(
    content: Any, section: type[Section], wanted: list[str], required: list[str], key: KeyPath, clock: Clock
) -> Variables:
    """The `wanted` keys of a section that the file has. Its other variables are left alone."""
    matrices, types = matrix_keys(section), fields.keys_of(section)
    required = [name for name in required if name in matrices]
    if not isinstance(_usable(content, "its content"), dict):
        raise ValueError(f"holds one matrix. Name it for one key, as in {key[-1]}: {{{matrices[0]}: FILE}}")
    leading = [name for name in required if name in wanted] or required or matrices
    variables = _holder(content, leading)
    if any(_is_dynamics((*key, name)) for name in required):
        clock.read(variables, *(name for name in wanted if _is_dynamics((*key, name))))
    # a, b, c and d count only where there is no A: beside A, a `b` is more likely a damping constant
    lower = not any(name in variables for name in matrices)
    folded = {name.lower(): name for name in variables}
    found = {}
    for name in wanted:
        if name in matrices:
            source = name.lower() if lower else name
        else:
            source = next((folded[other] for other in (name, *_OTHER_NAMES.get(name, ())) if other in folded), "")
        if variables.get(source) is not None and not _blank(value := _usable(variables[source], source)):
            found[name] = _fitted(value, types[name], source)
    for name in required:
        if name in wanted and name not in found:
            _variable({other: value for other, value in variables.items() if other.lower() != name.lower()}, name)
    if not found:
        raise ValueError(f"has none of {', '.join(wanted)}; it holds {', '.join(list(variables)[:20]) or 'nothing'}")
    if not nonzero(variables.get("d" if lower else "D")):
        found.pop("D", None)  # `D = 0` stands for zeros of any size
    elif {"B", "C"} <= types.keys() and "D" not in types:
        raise ValueError("has a direct feedthrough D. Subtract D u from the output first")
    return found


def _blank(value: Any) -> bool:
    """An empty matrix, or the empty names of an unnamed MATLAB system."""
    if isinstance(value, np.ndarray):
        return not value.size
    return isinstance(value, list) and all(isinstance(item, str | list) and not item for item in value)


def _fitted(value: Any, annotation: Any, name: str) -> Any:
    """MAT files hold a number as a 1 x 1 matrix."""
    annotation = form_of(annotation, by_sensor=isinstance(value, dict))
    if isinstance(value, dict) and (inner := fields.named_type(annotation)) is not None:
        return {part: _fitted(_usable(item, f"{name}.{part}"), inner, name) for part, item in value.items()}
    single = isinstance(value, np.ndarray) and value.size == 1
    return value.item() if single and not fields.is_matrix(annotation) else value
