"""A sweep's points on a Dask cluster, whose scheduler may be lost at any moment."""

from __future__ import annotations

import contextlib
import logging
import queue
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import InputError
from .points import FAILED, Outcome, Study, evaluate
from .workers import Finished, Points

CONNECT_SECONDS = 10.0
SILENT_SECONDS = 60.0  # a scheduler that takes longer to answer counts as lost; a large grid keeps one busy for a while
_ASK_EVERY = 2.0  # seconds without a result, after which the scheduler is asked for a sign of life


class _Lost(Exception):
    """The scheduler is gone, or has dropped the sweep's work."""


def on_dask(study: Study, points: Points, address: str, report: Callable[[str], None]) -> Finished:
    """Every point gets an outcome. Those that a lost scheduler leaves undone have failed."""
    left = dict(points)
    with _connected(address) as client:
        try:
            for index, outcome in _outcomes(client, study, points, report):
                del left[index]
                yield index, outcome
        except _Lost:
            pass
    reason = f"the Dask scheduler at {address} was lost. Finished points are kept. Start it again, or do without it."
    yield from ((index, {"verdict": FAILED, "reason": reason}) for index in left)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it with: pip install 'obsdesign[cluster]'") from None
    with _without_tracebacks():
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # the type depends on what is at the address
            fix = "Check the address, as in tcp://HOST:8786, and that `dask scheduler` runs there."
            cause = str(error).rstrip(".") or type(error).__name__
            raise InputError(f"cannot reach the Dask scheduler at {address}: {cause}. {fix}") from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError, distributed.CancelledError):
                client.close()


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs a traceback for each broken connection. The sweep says what happened instead."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    for logger in loggers:
        logger.addFilter(plain)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(plain)


def _outcomes(client: Any, study: Study, points: Points, report: Callable[[str], None]) -> Finished:
    if not _workers(client):
        report("the cluster has no workers yet; waiting")
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        futures = client.map(evaluate, list(points.values()), study=study, pure=False)
        for future in futures:
            future.add_done_callback(done.put)
    except Exception:
        _workers(client)
        raise
    waiting = {future.key: index for future, index in zip(futures, points, strict=True)}
    while waiting:
        try:
            future = done.get(timeout=_ASK_EVERY)
        except queue.Empty:
            _workers(client)
        else:
            yield waiting.pop(future.key), _outcome(client, future)


def _workers(client: Any) -> int:
    """How many there are. Raises `_Lost` if the scheduler does not say."""
    if client.status == "running":
        with contextlib.suppress(Exception):
            return len(client.nthreads(callback_timeout=SILENT_SECONDS))
    raise _Lost


def _outcome(client: Any, future: Any) -> Outcome:
    import distributed

    try:
        return dict(future.result(timeout=SILENT_SECONDS))
    except distributed.CancelledError:
        raise _Lost from None
    except Exception as error:
        _workers(client)
        if isinstance(error, distributed.KilledWorker):
            reason = "every worker that tried it died. Out of memory, or without obsdesign installed?"
        elif isinstance(error, OSError):
            reason = f"its result could not be fetched ({error!r:.200}). Check the network to the workers."
        else:
            reason = f"the cluster could not run it ({error!r:.200}). Do the scheduler and all workers have obsdesign?"
        return {"verdict": FAILED, "reason": reason}
