"""One point of a sweep. Studies and outcomes are plain data, so that any process can do the work."""

from __future__ import annotations

import functools
import json
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..api.judging import design, limit, verify
from ..api.result import Result
from ..api.simulating import simulate
from ..errors import InputError
from ..files.documents import parse_spec
from ..judge.judgement import jsonable
from ..simulation.arc import Arc
from .grid import with_values

Study = dict[str, Any]
Outcome = dict[str, Any]
TASKS: dict[str, Callable[..., Result]] = {
    "design": design,
    "verify": verify,
    "limit": limit,
    "simulate": functools.partial(simulate, schedule="random"),
}
RUNS = 40
OF_RUNS = ("mean_error", "median_final_error", "final_error", "runs_grown")
_LATE = 1 / 6  # the share of a run, at its end, that `mean_error` is about
INVALID, FAILED = "invalid", "failed"
_ONE_AT_A_TIME = threading.Lock()  # a search silences the whole process, and a Dask worker may have threads


def evaluate(values: Sequence[float], study: Study) -> Outcome:
    if study["version"] != __version__:
        reason = f"the worker has obsdesign {__version__}, not {study['version']}. Install the same on all."
        return {"verdict": FAILED, "reason": reason}
    try:
        spec = parse_spec(with_values(study["spec"], study["keys"], values))
        with _ONE_AT_A_TIME:
            options = {
                key: study[key] for key in ("solver", "time_limit", "sensor", "runs") if study.get(key) is not None
            }
            result = TASKS[study["task"]](spec, **options)
    except InputError as error:
        return {"verdict": INVALID, "reason": str(error)}
    except Exception as error:  # one point must not cost the others
        return {"verdict": FAILED, "reason": f"{type(error).__name__}: {error}"}
    outcome: Outcome = {"verdict": str(result.verdict), "reason": result.reason}
    if result.guarantee is not None:
        outcome |= result.guarantee.figures()
    if result.limit is not None:
        outcome |= {"limit_proven": result.limit.proven, "limit_refuted": result.limit.refuted}
    elif result.counterexample is not None and result.counterexample.std is not None:
        outcome["counterexample_std"] = result.counterexample.std
    elif result.counterexample is not None:
        outcome["counterexample_rate"] = result.counterexample.decay_rate
    if result.arcs:
        outcome |= zip(OF_RUNS, _of_runs(result.arcs), strict=True)
    return dict(jsonable(outcome))


def _of_runs(arcs: Sequence[Arc]) -> tuple[float, float, float, int]:
    late = [np.interp(arc.t[-1] * np.linspace(1 - _LATE, 1), arc.t, arc.error_norm) for arc in arcs]
    finals = [float(arc.error_norm[-1]) for arc in arcs]
    grown = sum(bool(arc.error_norm[-1] > arc.error_norm[0]) for arc in arcs)
    return float(np.mean(late)), float(np.median(finals)), max(finals), grown


def serve() -> None:
    """A worker process: reads a study, then answers each point with one line. It ends with its input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            if line.endswith("\n"):
                lines.put(line)
        os._exit(0)  # even in the middle of a point: the sweep is gone

    threading.Thread(target=listen, daemon=True).start()
    study = json.loads(lines.get())
    while True:
        answers.write(json.dumps(evaluate(json.loads(lines.get()), study)) + "\n")
        answers.flush()
