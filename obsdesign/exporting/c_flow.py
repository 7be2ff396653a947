"""C for z ← exp(G dt) z. Short cuts serve the gaps that are known at export, and a ladder serves any other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix
from ..numerics.steps import Powers
from .c_text import Pool, Precision, lines, paired
from .flow import REACH, blocks, nilpotent_terms
from .polynomials import fitted
from .templates import filled

_REPEATS = 2**20  # of the top rung, in the longest step
_MOST_TERMS = 1200  # of a product that is written out
_SAME_GAP = 1e-13  # a gap this close to the nominal one is that one


class Gaps(NamedTuple):
    """What the spec says of the steps: some that are common, their range, and a discrete plant's period."""

    common: Sequence[float]
    low: float
    high: float
    scale: float
    period: float


class FlowCode(NamedTuple):
    text: str
    constants: dict[str, Any]
    max_step: float


def _assigned(rows: dict[int, str], size: int, text_before: Sequence[str] = ()) -> list[str]:
    """Each new entry is computed from the old ones."""
    used = [j for j in range(size) if any(f"z{j}_" in row for row in rows.values())]
    olds = [f"const real {', '.join(f'z{j}_ = z[{j}]' for j in used)};"] * bool(used)
    return [*text_before, *olds, *(f"z[{i}] = {row};" for i, row in rows.items())]


def _names(size: int) -> list[str]:
    return [f"z{j}_" for j in range(size)]


def _at_one_gap(E: Matrix, gap: float, precision: Precision) -> str:
    rows = {i: precision.sum(row, _names(len(E))) for i, row in enumerate(E) if (row != np.eye(len(E))[i]).any()}
    near = max(_SAME_GAP, 2 * precision.unit) * gap
    test = f"if (dt >= {precision.literal(gap - near)} && dt <= {precision.literal(gap + near)}) {{"
    return "\n".join([lines([test]), lines([*_assigned(rows, len(E)), "return;"], 2), "    }"])


def _as_polynomial(terms: Sequence[Matrix], precision: Precision) -> str:
    """Where a power of G is 0, the series ends and is exact for every gap."""
    rows, names = {}, _names(len(terms[0]))
    for i in np.flatnonzero(np.any(terms[1:], axis=(0, 2))).tolist() if len(terms) > 1 else ():
        text = ""
        for term in terms[::-1]:
            own = [precision.sum(term[i], names)] * bool(term[i].any())
            text = " + ".join([*own, *[f"dt * ({text})"] * bool(text)])
        rows[i] = text
    return lines(_assigned(rows, len(names)) or ["(void)z, (void)dt;"])


def _within_range(G: Matrix, gaps: Gaps, precision: Precision) -> tuple[str, Matrix] | None:
    """Each entry of exp(G dt) that varies, as polynomials on equal cells. Equal entries share theirs."""
    flow = Flow(G)
    samples = flow.stack(np.linspace(gaps.low, gaps.high, 9)[1:] * (1 - 0.01 * np.pi)).reshape(8, -1)
    varying = np.flatnonzero(np.ptp(samples, axis=0) > 0)
    _, first, shared = np.unique(samples[:, varying], axis=1, return_index=True, return_inverse=True)
    if not np.isfinite(samples).all() or np.count_nonzero(samples[0]) > _MOST_TERMS or not len(first):
        return None
    if (fit := fitted(flow, gaps.low, gaps.high, np.divmod(varying[first], len(G)), precision)) is None:
        return None
    (cells, count, width), names, rows = fit.table.shape, _names(len(G)), {}
    found = [f"e{k}" for k in fit.own]
    place = dict(zip(varying.tolist(), shared.ravel().tolist(), strict=True))
    for i in sorted({k // len(G) for k in place} | set(np.flatnonzero(G.any(axis=1)).tolist())):
        own = [f"e{place[k]} * {names[j]}" for j in range(len(G)) if (k := i * len(G) + j) in place]
        fixed = np.array([0.0 if i * len(G) + j in place else samples[0, i * len(G) + j] for j in range(len(G))])
        rows[i] = paired([*own, *[precision.sum(fixed, names)] * bool(fixed.any() or not own)])
    low, high, literal = precision.literal(gaps.low), precision.literal(gaps.high), precision.literal
    body = [
        f"const real position = (dt - {low}) * {literal(cells / (gaps.high - gaps.low))};",
        f"const int cell = position < {cells - 1} ? (int)position : {cells - 1};",
        "const real t = 2 * (position - (real)cell) - 1;",
        f"const real *c = polynomials + cell * {count * width};",
        f"real {', '.join(f'{name} = c[{k}]' for k, name in enumerate(found))};",
        f"for (int degree = 1; degree < {count}; degree++) {{",
        f"    c += {width};",
        *(f"    {name} = {name} * t + c[{k}];" for k, name in enumerate(found)),
        "}",
    ]
    for k, row in enumerate(() if fit.mixing is None else fit.mixing):
        if k not in fit.own:
            body.append(f"const real e{k} = {precision.sum(row[:-1], found, literal(row[-1]) * bool(row[-1]))};")
    text = [
        lines([f"if (dt >= {low} && dt <= {high}) {{"]),
        lines([*_assigned(rows, len(G), body), "return;"], 2),
        "    }",
    ]
    return "\n".join(text), fit.table


def _ladder(generators: Sequence[Matrix], gaps: Gaps, precision: Precision) -> tuple[dict[str, Any], float]:
    reals, indices, records, tops, first = Pool(float), Pool(int), list[tuple[int, ...]](), list[float](), [0]
    longest, widest, unit = REACH * gaps.scale * _REPEATS, 1, gaps.period or 1.0
    for generator in generators:
        for block in blocks(generator):
            tick, G = 1.0 if gaps.period else block.tick(gaps.scale), block.G[: block.moving]
            rungs = block.ladder(tick, REACH * gaps.scale / unit, precision.largest, stepped=bool(gaps.period))
            rows, columns = np.nonzero(G)
            ends = np.searchsorted(rows, np.arange(len(G)), side="right")
            sparse = indices.add(ends), indices.add(columns), reals.add(G[rows, columns])
            records.append((len(block.G), len(G), len(rungs), indices.add(block.positions), *sparse, reals.add(rungs)))
            tops.append(math.ldexp(tick, len(rungs) - 1))
            longest, widest = min(longest, tops[-1] * unit * _REPEATS), max(widest, len(block.G))
        first.append(len(records))
    constants = {"blocks": np.array(records, dtype=int), "tops": np.array(tops), "first_block": np.array(first)}
    constants |= {"ladder_reals": reals.array, "ladder_indices": indices.array}
    return {**constants, "WIDEST": widest, "TERMS": precision.terms}, float(longest)


def generate(generators: Sequence[Matrix], gaps: Gaps, precision: Precision) -> FlowCode:
    """A discrete plant's generator is its change in one step."""
    (constants, longest), G, size = _ladder(generators, gaps, precision), generators[0], len(generators[0])
    parts, ladder = list[str](), filled("ladder.c.in")
    steps = f"FLOOR(dt / {precision.literal(gaps.period)} + {precision.literal(0.5)})" if gaps.period else "dt"
    if len(generators) == 1 and np.count_nonzero(G) <= _MOST_TERMS:
        flow = Powers(np.eye(size) + G, gaps.period) if gaps.period else Flow(G)
        if not gaps.period and (terms := nilpotent_terms(G)) and np.count_nonzero(terms) <= _MOST_TERMS:
            text = filled("flow.c.in", ladder="", body=f"    (void)generator;\n{_as_polynomial(terms, precision)}")
            return FlowCode(text, {}, longest)
        for gap in dict.fromkeys(gaps.common):
            if np.count_nonzero(E := flow(gap)) <= _MOST_TERMS and np.abs(E).max() < precision.largest:
                parts.append(_at_one_gap(E, gap, precision))
        if not gaps.period and gaps.low < gaps.high < math.inf and (found := _within_range(G, gaps, precision)):
            parts.append(found[0])
            constants["polynomials"] = found[1]
    if parts:  # a copy keeps z itself in registers on the short cuts
        copied = [
            f"real w[{size}] = {{{', '.join(f'z[{i}]' for i in range(size))}}};",
            f"climb(w, generator, {steps});",
        ]
        parts.append(lines([*copied, " ".join(f"z[{i}] = w[{i}];" for i in range(size))]))
    body = "\n".join(parts) or f"    climb(z, generator, {steps});"
    return FlowCode(filled("flow.c.in", ladder=ladder, body=body), constants, longest)
