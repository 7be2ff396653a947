"""Where a sweep's points run: here, or in local processes.

This is no loky pool, for two reasons found with loky 3.6. When one point kills its process, loky fails every point
that is not yet done, not only that one. And its workers outlive a sweep that is killed; these end with their input.
"""

from __future__ import annotations

import contextlib
import json
import os
import queue
import subprocess
import sys
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from .points import FAILED, Outcome, Study, evaluate

Points = Mapping[int, Sequence[float]]
Finished = Generator[tuple[int, Outcome], None, None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(study: Study, points: Points) -> Finished:
    return ((index, evaluate(values, study)) for index, values in points.items())


class _Worker:
    """A fresh interpreter. Unlike multiprocessing it neither forks nor imports the caller's script again."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.process: subprocess.Popen[str] | None = None
        self.stopped = False

    def evaluate(self, values: Sequence[float]) -> Outcome:
        lines = [values] if self.process else [self.study, values]
        process = self.process = self.process or subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {evaluate.__module__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError, ValueError):
            if not self.stopped:
                process.stdin.writelines(json.dumps(line) + "\n" for line in lines)
                process.stdin.flush()
                return dict(json.loads(process.stdout.readline()))
        self.close()
        return {"verdict": FAILED, "reason": f"its process died (exit {process.returncode}). Out of memory?"}

    def stop(self) -> None:
        self.stopped = True
        if process := self.process:
            process.kill()

    def close(self) -> None:
        if process := self.process:
            self.process = None
            with contextlib.suppress(OSError), process:
                process.kill()


def in_processes(study: Study, points: Points, jobs: int) -> Finished:
    workers = [_Worker(study) for _ in range(jobs)]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def work(index: int) -> tuple[int, Outcome]:
        worker = idle.get()
        try:
            return index, worker.evaluate(points[index])
        except OSError as error:
            return index, {"verdict": FAILED, "reason": f"no process could be started: {error}. Use fewer jobs."}
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([threads.submit(work, index) for index in points]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
        threads.shutdown()
        for worker in workers:
            worker.close()
