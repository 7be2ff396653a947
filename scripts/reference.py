"""Writes docs/reference/ from the code: the public names, the commands and the spec keys."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from click.testing import CliRunner

import obsdesign
from obsdesign.cli import main
from obsdesign.kinds import KINDS, kind_named
from obsdesign.model import fields
from obsdesign.model.section import Section

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"
_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "array": "list", "object": "mapping"}


def _summary(item: Any) -> str:
    return (
        " ".join((inspect.cleandoc(item.__doc__ or "")).split("\n\n")[0].split())
        .replace("|", "\\|")
        .replace("][", "]\\[")
    )


def python() -> Iterator[str]:
    yield "# Python\n\nThese are all public names of `obsdesign`."
    yield "[Commands and API](../commands.md#in-python) says what they share.\n"
    yield "| name | summary |\n| --- | --- |"
    items = {name: getattr(obsdesign, name) for name in obsdesign.__all__}
    yield from (f"| `{name}` | {_summary(item)} |" for name, item in items.items())
    for name, item in items.items():
        yield f"\n::: {item.__module__}.{name}"
        if isinstance(item, type) and issubclass(item, Section):
            yield "    options: {members: false}\n\nIts arguments are the [spec keys](spec.md)."
        elif isinstance(item, type) and not issubclass(item, Exception):
            yield "    options: {show_if_no_docstring: true, inherited_members: true, filters: ['!^_']}"


def commands() -> Iterator[str]:
    yield "# Command line\n\n[Commands and API](../commands.md) has the verdicts, the exit codes and the JSON keys."
    for name in main.commands:
        shown = CliRunner().invoke(main, [name, "--help"], prog_name="obsdesign", terminal_width=100)
        yield f"\n## {name}\n\n```text\n{shown.stdout}```"


def _holds(annotation: Any, schema: dict[str, Any]) -> str:
    if fields.is_matrix(annotation):
        return "matrix"
    if fields.holds_matrices(annotation):
        return "matrices by name"
    if choices := [schema["const"]] if "const" in schema else schema.get("enum"):
        return ", ".join(f"`{choice}`" for choice in choices if choice is not None)
    types = [schema["type"]] if isinstance(schema["type"], str) else [x for x in schema["type"] if x != "null"]
    if {"number", "array"} & set(types):  # these may also be written as text
        types = [x for x in types if x != "string"]
    return " or ".join(_WORDS.get(x, x) for x in types)


def keys(section: type[Section], schema: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str, str]]:
    """Each key with what it holds, and its default."""
    for key, annotation in fields.keys_of(section).items():
        own, path = schema["properties"][key], prefix + key
        default = (
            "required" if key in fields.required_keys(section) else f"`{own['default']}`" if "default" in own else ""
        )
        inner, within, step = annotation, own, "."
        while (named := fields.named_type(inner)) is not None and "additionalProperties" in within:
            inner, within, step = named, within["additionalProperties"], f"{step}NAME."
        if fields.section_type(listed := fields.listed_type(inner)):
            inner, within, step = listed, within["items"], f"{step[:-1]}[]."
        if (held := fields.section_type(inner)) and "properties" in within:
            yield path, _summary(held) or "a section", default
            yield from keys(held, within, path + step)
        else:
            yield path, _holds(annotation, own), default.replace("False", "false").replace("True", "true")


def spec() -> Iterator[str]:
    yield "# Spec keys\n\n[Files](../files.md) says how to write numbers, times and matrices."
    yield "A key is `required` only where its section is given."
    for name in KINDS:
        yield f"\n## {name}\n\n[The kind's page](../{name}.md) says what each key means.\n"
        yield "| key | holds | default |\n| --- | --- | --- |"
        rows = keys(kind_named(name).types.spec, obsdesign.schema(name))
        yield from (f"| `{path}` | {holds} | {default} |" for path, holds, default in rows)


def pages() -> dict[Path, str]:
    mark = "<!-- Written by scripts/reference.py. -->"
    return {FOLDER / f"{page.__name__}.md": "\n".join([*page(), "", mark, ""]) for page in (python, commands, spec)}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
