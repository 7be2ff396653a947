"""C99: a header, a source around the observer's `Program`, and a self-test."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from . import c_clocks, c_flow
from .c_clocks import Clock
from .c_text import DOUBLE, Precision, lines, paired
from .names import c_comment, identifiers, wrapped
from .subject import SIGNATURE, Subject
from .templates import filled
from .vectors import STEPS, vectors

_UNROLLED = 16  # entries of z up to which a loop is written out
_MOST_ROWS = 256  # of a history, by default
_SINGLE_TOLERANCE = 1e-3  # of the self-test, over `Vectors.sizes`


def _enum(title: str, prefix: str, names: Sequence[str], remarks: Sequence[str] = ()) -> str:
    words = identifiers(names, "n")
    lines = [
        f"    {prefix}_{word.upper()} = {i}{',' * (i < len(names) - 1)} /* {c_comment(remark)} */"
        for i, (word, remark) in enumerate(zip(words, remarks or names, strict=True))
    ]
    return f"/* {title} */\nenum {{\n" + "\n".join(lines) + "\n};\n\n" if names else ""


def _enums(subject: Subject, prefix: str) -> str:
    observer = subject.observer
    roles = [f"{name}: {subject.role(c)}" for c, name in enumerate(observer.channels)]
    text = _enum("Positions in the estimate.", f"{prefix}_X", observer.estimates)
    text += _enum("Positions in a row.", f"{prefix}_IN", observer.channels, roles)
    if locations := observer.locations:
        labels = observer.labels[observer.channels[locations.channel]]
        text += _enum("Values of the label channel.", f"{prefix}_LABEL", labels)
        text += _enum("Values of `location`: the modes the plant may be in.", f"{prefix}_AT", locations.names)
    return text


def _reading(subject: Subject, prefix: str) -> Iterator[str]:
    observer = subject.observer
    for c, name in enumerate(observer.channels):
        bad = f"FABS(row[{c}]) > {subject.precision.literal(math.inf)}"
        if name in observer.labels:
            bad = f"row[{c}] < 0 || row[{c}] >= {len(observer.labels[name])} || row[{c}] > FLOOR(row[{c}])"
        yield f"if ({bad}) return {prefix}_BAD_ROW;"
    yield from (f"if (present(row, {c})) next.z[{position}] = row[{c}];" for c, position in observer.held.items())


def _clocks(subject: Subject) -> tuple[Clock, Clock]:
    """The time since the last event, and since that of each timer."""
    return Clock("since", subject.precision), Clock("age", subject.precision, len(subject.observer.triggers))


def _events(subject: Subject, prefix: str) -> Iterator[str]:
    """The first event may come as early as it likes."""
    since, age = _clocks(subject)
    literal, nearly = subject.precision.literal, 1 - subject.precision.slack
    for t, (name, trigger) in enumerate(subject.observer.triggers.items()):
        some = " || ".join(f"present(row, {c})" for c in trigger.any_of)
        yield f"if ({' && '.join([*(f'present(row, {c})' for c in trigger.needs), *[f'({some})'] * bool(some)])}) {{"
        within = (
            f"((gap >= {literal(low * nearly)} || !next.seen[{t}]) && gap <= {literal(high / nearly)})"
            for low, high in subject.observer.timers[name]
        )
        yield f"    const real gap = next.age[{t}];"
        yield f"    if (!({' || '.join(within)})) status = {prefix}_GAP_NOT_COVERED;"
        yield f"    {since.restarted('next.')}"
        yield f"    {age.restarted('next.', t)}"
        yield f"    next.seen[{t}] = 1;"
        yield "}"


def _bounded(size: int, prefix: str) -> str:
    if size > _UNROLLED:
        return lines(["for (int i = 0; i < SIZE; i++)", f"    if (!isfinite(next.z[i])) return {prefix}_OVERFLOW;"])
    zeros = paired([f"next.z[{i}] * 0" for i in range(size)])
    return lines([f"if (isnan({zeros})) return {prefix}_OVERFLOW;"])


def _fields(declarations: Sequence[str], precision: Precision) -> str:
    """Members of a struct in the header, which does not define `real`."""
    text = "".join(f"{line}\n" for line in "\n".join(declarations).splitlines() if line.strip())
    return re.sub(r"\breal\b", precision.type, text)


def _history(subject: Subject, names: dict[str, Any]) -> tuple[str, str]:
    """Room for each timer's events within the delay, and as many rows again for the inputs."""
    if not (delay := subject.file.spec.max_delay):
        return "", ""
    observer, literal = subject.observer, subject.precision.literal
    events = sum(1 + int(delay / (gaps[0][0] or gaps[0][1] / 20) + 1e-6) for gaps in observer.timers.values())
    rows = min(_MOST_ROWS, events * (1 + bool(observer.held)))
    carries = subject.precision is not DOUBLE
    tail = Clock("tail", subject.precision)
    header = filled(
        "history.h.in",
        **names,
        rows=rows,
        delay=f"{delay:g}",
        carry=_fields([lines(tail.carry_fields())], subject.precision),
    )
    source = filled(
        "history.c.in",
        **names,
        tie=literal(subject.tie),
        latest=literal(subject.latest),
        restart=tail.restarted("history->"),
        carry=", carry = h->tail_carry" * carries,
        add="add_time(&tail, &carry, dt);\n    if (tail < 0) tail = 0; /* a carry can outlast its tail */"
        if carries
        else "tail += dt;",
        keep="    h->tail_carry = carry;\n" * carries,
    )
    return header, source


def _messages(subject: Subject, names: dict[str, Any]) -> tuple[str, str]:
    if not (node := subject.node):
        return "", ""
    senders, spans, prefix = list(node.senders), node.senders.values(), names["NAME"]
    sizes = (
        f"#define {prefix}_SIZE_FROM_{word.upper()} {len(span)}\n"
        for word, span in zip(identifiers(senders, "n"), spans, strict=True)
    )
    parts = names | {
        "event": node.event,
        "message_size": len(node.message),
        "sender_count": len(senders),
        "longest": max(map(len, [node.message, *spans])),
        "sizes": "".join(sizes),
        "enums": _enum("The senders.", f"{prefix}_FROM", senders),
        "first": ", ".join(map(str, [*(span.start for span in spans), len(node.observer.channels)])),
    }
    return filled("agent.h.in", **parts), filled("agent.c.in", **parts)


def _names(subject: Subject, name: str, header_file: str) -> dict[str, Any]:
    precision = subject.precision
    return {
        "name": name,
        "NAME": name.upper(),
        "header_file": header_file,
        "real": precision.type,
        "suffix": precision.suffix,
    }


def generate(subject: Subject, name: str, header_file: str) -> tuple[str, str]:
    """The header and the source. `name` starts every public identifier."""
    program, observer, precision, prefix = subject.program, subject.observer, subject.precision, name.upper()
    flow, size = c_flow.generate(observer.generators, subject.gaps, precision), len(observer.generators[0])
    names = _names(subject, name, header_file)
    late_header, late_source = _history(subject, names)
    agent_header, agent_source = _messages(subject, names)
    names["preamble"] = wrapped(map(c_comment, subject.preamble()), " * ")
    since, age = _clocks(subject)
    stepping = c_clocks.stepping(subject.period, len(observer.channels) - len(observer.held), precision, prefix)
    too_late = (
        f", /* the state would not be finite */\n    {prefix}_TOO_LATE = -4 /* the row is older than the history */"
    )
    header = filled(
        "observer.h.in",
        **names,
        enums=_enums(subject, prefix),
        state_count=len(subject.file.spec.state_names),
        estimate_count=len(observer.estimates),
        channel_count=len(observer.channels),
        size=size,
        timer_count=len(observer.triggers),
        max_step=precision.literal(min(flow.max_step, program.max_step)),
        fields=_fields(
            [program.fields, lines([*since.carry_fields(), *age.carry_fields(), *stepping.fields])], precision
        ),
        overflow=too_late if late_header else " /* the state would not be finite */",
        more=late_header + agent_header,
    )
    marked = " || ".join(f"channel == {c}" for c in observer.markers)
    parts = {
        "flow": flow.text if re.search(r"\bflow\(", program.c) else "",
        "law": program.c,
        "and_marked": f" && !(({marked}) && row[channel] == 0)" * bool(marked),
        "summation": c_clocks.summation(precision),
        "first_step": stepping.start,
        "whole_steps": stepping.step,
        "ageing": lines([since.advanced("next."), *(age.advanced("next.", t) for t in range(age.count or 0))], 2),
        "reading": lines(_reading(subject, prefix), 2),
        "events": lines(_events(subject, prefix), 2),
        "bounded": _bounded(size, prefix),
        "more": late_source + agent_source,
    }
    constants = {"SIZE": size, "CHANNELS": len(observer.channels), **flow.constants, **program.constants}
    declared = precision.declared(constants, re.sub(r"/\*.*?\*/", "", "\n".join(parts.values()), flags=re.DOTALL))
    digits = np.finfo(precision.dtype).nmant + 1
    return header, filled("observer.c.in", **names, **parts, constants=declared, limits=precision.limits, digits=digits)


def self_test(subject: Subject, name: str, header_file: str) -> str:
    spec, precision = subject.file.spec, subject.precision
    found = vectors(
        subject.law, subject.observer, len(spec.state_names), spec.time_scale, subject.period, precision.dtype
    )
    tolerance = _SINGLE_TOLERANCE if precision.suffix else subject.program.tolerance
    constants = found._asdict() | {"rows": np.nan_to_num(found.rows), "given": ~np.isnan(found.rows), "STEPS": STEPS}
    del constants["sizes"]
    constants["allowed"] = tolerance * found.sizes
    declared = precision.declared(constants, " ".join(constants))
    return filled("self_test.c.in", **_names(subject, name, header_file), signature=SIGNATURE, constants=declared)
