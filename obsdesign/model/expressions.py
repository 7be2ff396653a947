"""Arithmetic in specs. Text is parsed into a tree and walked; it is never run as code."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence

from .. import limits
from ..numerics.quiet import ignoring_warnings

Formula = Callable[[Sequence[float]], float]

_CONSTANTS = {"pi": math.pi}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh", "atan")},
    "abs": abs,
    "sign": lambda x: float((x > 0) - (x < 0)),
}
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_TYPOGRAPHY = str.maketrans({**dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·", "*"), "π": "pi", "\xa0": " "})


def plain(text: str) -> str:
    """Text with the signs of PDFs and word processors replaced by ASCII."""
    return text.translate(_TYPOGRAPHY).strip()


def formula(text: str, variables: Mapping[str, int] | None = None) -> Formula:
    """A function of a list of values; `variables` gives each name's position in it."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ValueError(f"is longer than {limits.EXPRESSION_LENGTH} characters; write the number instead")
    source = re.sub(r"(?<![\w.])(?<![\d.][eE][+-])0+(?=\d)", "", plain(text).replace("^", "**"))
    try:
        with ignoring_warnings():
            tree = ast.parse(source, mode="eval").body if "#" not in source else None
        if tree is not None:
            return _walk(tree, text, variables or {})
    except (SyntaxError, RecursionError, MemoryError, OverflowError, UnicodeError):
        pass
    raise _not_arithmetic(text)


def _not_arithmetic(text: str) -> ValueError:
    if re.fullmatch(r"\s*[-+]?\d+,\d+\s*\w*", text):
        return ValueError(f"is `{text}`: a decimal comma? Write {text.replace(',', '.')}")
    return ValueError(f"is `{text}`, which is not a number. Write a number, or arithmetic such as 2*pi/3")


def _walk(node: ast.expr, text: str, variables: Mapping[str, int]) -> Formula:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            constant = float(value)
            return lambda _: constant
        case ast.Name(id=name) if name in variables:
            return operator.itemgetter(variables[name])
        case ast.Name(id=name) if name.lower() in _CONSTANTS:
            return lambda _: _CONSTANTS[name.lower()]
        case ast.Name(id=name) if variables:
            raise ValueError(f"uses `{name}`, which is not known here. Use {', '.join(variables)} or pi")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            inner, factor = _walk(node.operand, text, variables), -1.0 if isinstance(sign, ast.USub) else 1.0
            return lambda values: factor * inner(values)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            left, right = _walk(node.left, text, variables), _walk(node.right, text, variables)
            combine = _OPERATORS[type(node.op)]
            return lambda values: combine(left(values), right(values))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            inner = _walk(argument, text, variables)
            return lambda values: _FUNCTIONS[name](inner(values))
    raise _not_arithmetic(text)


def evaluate(text: str) -> float:
    function = formula(text)
    try:
        return function(())
    except (ArithmeticError, ValueError):
        raise ValueError(f"is `{text}`, which has no finite real value. Check the arithmetic") from None
