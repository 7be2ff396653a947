"""A graph or an automaton to be drawn."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Drawing:
    """Edges are (from, to, label), by position in `nodes`. `marked` nodes stand out; `legend` says why."""

    nodes: tuple[str, ...]
    edges: tuple[tuple[int, int, str], ...]
    marked: frozenset[int]
    legend: str

    def as_graphviz(self) -> str:
        lines = [f"label={_quoted(self.legend)}", "rankdir=LR"]
        for i, name in enumerate(self.nodes):
            lines.append(f"n{i} [label={_quoted(name)}, peripheries={2 if i in self.marked else 1}]")
        lines += [f"n{start} -> n{end} [label={_quoted(label)}]" for start, end, label in self.edges]
        return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _quoted(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return '"' + printable.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'
