"""Specs past each stated limit, for the tests and the benchmark."""

from __future__ import annotations

import json
from collections.abc import Callable

from obsdesign import limits


def _aliases() -> str:
    lines = ["a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]"]
    return "\n".join(lines + [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 12)])


def _states(n: int) -> str:
    row = "[" + ", ".join("0" * n) + "]"
    return f"kind: sporadic\nplant:\n  A: [{', '.join([row] * n)}]\n  C: {row}\ntiming: {{interval: 1}}\n"


def _as_text(matrix: str) -> str:
    return f"kind: sporadic\nplant:\n  C: 1\n  A: {matrix}\ntiming: {{interval: 1}}\n"


def _spaces(n: int = 3800) -> str:
    """29 MB, with no comma and few lines."""
    return _as_text("|" + f"\n    {'0 ' * n}" * n)


def _repeated_text(n: int = 500) -> str:
    matrix = "; ".join(["0 " * n] * n)
    copies = "".join(f"  q{i}: {{A: *a, C: 1}}\n" for i in range(1, limits.MODES))
    return f"kind: switched\nmodes:\n  q0: {{A: &a '{matrix}', C: 1}}\n{copies}"


def _agents() -> str:
    agents = {f"a{i}": {} for i in range(limits.AGENTS + 1)}
    return json.dumps({"kind": "sampled-network", "plant": {"A": 0}, "agents": agents, "timing": {"interval": 1}})


def _switched(count: int, arcs: list[tuple[int, int, str]]) -> str:
    modes = {f"q{i}": {"A": -1 - i, "C": 1} for i in range(count)}
    transitions = [{"from": f"q{i}", "to": f"q{j}", "output": label} for i, j, label in arcs]
    return json.dumps({"kind": "switched", "modes": modes, "transitions": transitions})


def _automaton(bits: int = 16) -> str:
    """A row of undecided choices: the mode is known in the end, but only after 2^bits states of doubt."""
    arcs = [(k, k + 1, label) for k in range(bits) for label in "ab"]
    for k in range(bits):
        start = (bits + 1) * (k + 1)
        arcs += [(k, start + k + 1, "a")] + [(start + j, start + j + 1, x) for j in range(k + 1, bits) for x in "ab"]
    count = (bits + 1) ** 2
    return _switched(count + 1, [*arcs, *((i, count, "end") for i in range(bits, count, bits + 1))])


OVERSIZED: dict[str, Callable[[], str]] = {
    "file size": lambda: "#" * (limits.FILE_BYTES + 1),
    "values": lambda: "kind: sporadic\nA: [" + "0, " * limits.VALUES + "]",
    "values parted by spaces": _spaces,
    "values parted by brackets": lambda: _as_text(f"'{'[0]' * (limits.VALUES + 1)}'"),
    "values in text that aliases repeat": _repeated_text,
    "formula length": lambda: _as_text("1 + " * (limits.VALUES // 4) + "1"),
    "nesting": lambda: "kind: " + "[" * 100_000 + "]" * 100_000,
    "alias expansion": _aliases,
    "states": lambda: _states(limits.STATES + 1),
    "agents": _agents,
    "modes": lambda: _switched(limits.MODES + 1, []),
    "transitions": lambda: _switched(2, [(0, 1, f"e{k}") for k in range(limits.TRANSITIONS + 1)]),
    "automaton": _automaton,
}
