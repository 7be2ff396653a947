"""Measuring in a forked process: imports are already paid for, a hang is cut off, and peak memory is its own."""

from __future__ import annotations

import multiprocessing
import os
import resource
import statistics
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits


def isolated(job: Callable[[], dict[str, Any]], seconds: float) -> dict[str, Any]:
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(job, writer))
    process.start()
    writer.close()
    try:
        return reader.recv() if reader.poll(seconds) else {"verdict": "timeout", "seconds": seconds}
    except EOFError:
        return {"verdict": "crashed"}
    finally:
        process.kill()
        process.join()


def repeated(job: Callable[[], dict[str, Any]], count: int) -> dict[str, Any]:
    """The first call in a forked process also pays for copying its pages, which hides a short job. So repeat one."""
    rows = [job()]
    rows += [job() for _ in range(count - 1) if rows[0]["seconds"] < 5]
    return rows[0] | {"first": rows[0]["seconds"], "seconds": statistics.median(row["seconds"] for row in rows)}


def _answer(job: Callable[[], dict[str, Any]], writer: Connection) -> None:
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)  # solvers print from C
    os.dup2(silence, 2)
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30, 4 * 2**30))
    try:
        with threadpool_limits(1):
            row = job()
    except BaseException as error:  # a Rust panic is no Exception
        row = {"verdict": "crashed", "reason": repr(error)}
    largest = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    writer.send(row | {"megabytes": largest / 1024})


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 100 <= value < 1e5 else f"{value:.3g}"
        return "" if value is None else str(value)

    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)
