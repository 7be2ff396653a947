"""Fixed gains for one sensor or several, written out without their zeros."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...kernel.rules import SUM_ROUNDING, holdoff_threshold
from ...simulation.fixed_gains import FixedGains
from ...simulation.portable import Program
from ..c_clocks import Clock
from ..c_text import Precision, lines, paired
from ..templates import filled, python_literal
from . import sensors

_SUM_UNITS = 4  # of rounding, by which a compensated sum of rounded steps can fall short


class _Sensor:
    def __init__(self, observer: FixedGains, number: int, precision: Precision) -> None:
        own = observer.sensors[number]
        self.number, self.precision = number, precision
        self.holdoff = holdoff_threshold(own.holdoff, own.gaps[0][0], max(SUM_ROUNDING, _SUM_UNITS * precision.unit))
        self.waited = Clock("waited", precision, len(observer.sensors))
        self.outputs, self.C = np.flatnonzero(observer.owners == number).tolist(), own.C
        self.edges, self.gains = map(np.array, zip(*((up_to, L) for (_, up_to), L in own.gains or ()), strict=True))
        self.gap = f"s->{'waited' if self.holdoff else 'age'}[{number}]"

    def correction(self) -> str:
        i, precision, (_, n, p) = self.number, self.precision, self.gains.shape
        residuals, body = [f"r{k}" for k in range(p)], ["(void)gap;"]
        if table := len(self.gains) > 1:
            body = [
                f"const real *L = gains_{i};",
                f"for (const real *edge = edges_{i}; gap > *edge; edge++) L += {n * p};",
            ]
        for name, c, row in zip(residuals, self.outputs, self.C, strict=True):
            apart = precision.sum(-row, sensors.entries(n), f"y[{c}]")
            body.append(f"const real {name} = {apart if p == 1 else f'isnan(y[{c}]) ? 0 : {apart}'};")
        used = np.abs(self.gains).max(axis=0) > 0
        body += [f"(void){name};" for name, column in zip(residuals, used.T, strict=True) if not column.any()]
        for j in np.flatnonzero(used.any(axis=1)).tolist():
            stored = paired([f"L[{j * p + k}] * {residuals[k]}" for k in np.flatnonzero(used[j])])
            body.append(f"z[{j}] += {stored if table else precision.sum(self.gains[0, j], residuals)};")
        body += ["(void)z, (void)L;" if table else "(void)z;"] * (not used.any())
        return f"static inline void correct_{i}(real *z, real gap, const real *y)\n{{\n{lines(body)}\n}}\n\n"

    @property
    def is_used(self) -> str:
        some = " || ".join(f"present(row, {c})" for c in self.outputs)
        early = f"s->seen[{self.number}] && {self.gap} < {self.precision.literal(self.holdoff)}"
        return f"({some}) && !({early})" if self.holdoff else some

    def taken(self, statements: list[str]) -> Iterator[str]:
        yield f"if ({self.is_used}) {{"
        yield from (f"    {statement}" for statement in statements)
        if self.holdoff:  # part of a sample starts no holdoff
            whole = " && ".join(f"present(row, {c})" for c in self.outputs)
            yield f"    if ({whole}) {self.waited.restarted('s->', self.number)}"
        yield "}"


def _in_turn(each: list[_Sensor]) -> Iterator[str]:
    """The samples of one instant are kept, so that they act in the sensors' order whichever rows they come in."""
    again = " || ".join(f"(s->kept[{own.number}] && ({own.is_used}))" for own in each)
    yield f"if (!({' || '.join(f's->kept[{own.number}]' for own in each)}) || {again}) {{"
    yield "    for (int i = 0; i < N; i++) s->before[i] = s->z[i];"
    yield "    for (int i = 0; i < SENSORS; i++) s->kept[i] = 0;"
    yield "}"
    for own in each:
        kept = [f"s->kept[{own.number}] = 1;", f"s->kept_gap[{own.number}] = {own.gap};"]
        yield from own.taken([*kept, *(f"s->kept_y[{c}] = y[{c}];" for c in own.outputs)])
    yield "for (int i = 0; i < N; i++) s->z[i] = s->before[i];"
    yield from (f"if (s->kept[{i}]) correct_{i}(s->z, s->kept_gap[{i}], s->kept_y);" for i in range(len(each)))


def program(observer: FixedGains, precision: Precision) -> Program:
    each, (p, n) = [_Sensor(observer, i, precision) for i in range(len(observer.sensors))], observer.C.shape
    constants: dict[str, Any] = sensors.constants(observer)
    for own in each:
        constants |= {f"gains_{own.number}": own.gains, f"edges_{own.number}": own.edges}
    fields = []
    if any(own.holdoff for own in each):
        fields.append(f"real waited[{len(each)}]; /* time since each sensor's last sample that was used */")
        fields += each[0].waited.carry_fields()
    passing = [own.waited.advanced("s->", own.number) for own in each if own.holdoff]
    if len(each) > 1:
        fields += [f"int kept[{len(each)}]; /* the samples of this very instant, and the estimate before them */"]
        fields += [f"real kept_gap[{len(each)}], kept_y[{p}], before[{n}];"]
        passing.append("for (int i = 0; i < SENSORS; i++) s->kept[i] = 0;")
    taking = _in_turn(each) if len(each) > 1 else each[0].taken([f"correct_0(s->z, {each[0].gap}, y);"])
    c = filled(
        "laws/fixed.c.in",
        corrections="".join(own.correction() for own in each),
        passing=lines(passing),
        taking=lines(taking),
    )
    tables = ", ".join(f"(gains_{own.number}, edges_{own.number}, {python_literal(own.holdoff)})" for own in each)
    python = filled("laws/outputs.py.in") + filled("laws/fixed.py.in", tables=tables)
    return Program(
        sensors.shape(observer), constants, lines(fields), sensors.outputs_in_c(observer, precision) + c, python
    )
