"""Integrating a differential equation, stiff or not, up to a time or until a guard rises through zero."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from ..errors import InputError
from .linear import Vector
from .quiet import ignoring_warnings

_MOST_STEPS = 100_000


class IntegrationFailed(ArithmeticError):
    pass


@dataclass(frozen=True)
class Stretch:
    """The `end` state at `time`; the states at the ticks before it; the guard that ended it, if one did."""

    time: float
    end: Vector
    samples: list[tuple[float, Vector]]
    guard: int | None = None


def integrate(
    change: Callable[[float, Vector], Vector],
    state: Vector,
    start: float,
    end: float,
    tolerance: Vector | float,
    ticks: Sequence[float] = (),
    guards: Callable[[float, Vector], Vector] | None = None,
    longest_step: float = math.inf,
    *,
    relative: float = 1e-10,
    deadline: float = math.inf,
) -> Stretch:
    """`tolerance` is the absolute one. Stops early at an overflow, and fails at the `deadline`."""
    from scipy.integrate import LSODA
    from scipy.optimize import brentq

    if end - start <= 1e-14 * abs(end):
        return Stretch(end, state, [])
    # Time counts from the start, so that short stretches keep their precision.
    solver = LSODA(
        lambda t, z: change(start + t, z), 0.0, state, end - start, rtol=relative, atol=tolerance, max_step=longest_step
    )
    waiting, samples = [tick for tick in reversed(ticks) if start < tick < end], []
    before = guards(start, state) if guards else np.zeros(0)
    for _ in range(_MOST_STEPS):
        with ignoring_warnings(UserWarning):  # the status tells the same
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all() or monotonic() > deadline:
            break
        time, fired = solver.t, None
        after = guards(start + time, solver.y) if guards else before
        crossed = np.flatnonzero((before < 0) & (after >= 0)).tolist()
        dense = solver.dense_output() if crossed or (waiting and waiting[-1] < start + time) else None
        if guards and dense:
            for k in crossed:

                def level(t: float, k: int = k, dense: Callable[[float], Vector] = dense) -> float:
                    return float(guards(start + t, dense(t))[k])

                root = solver.t_old
                if level(solver.t_old) < 0:
                    root = brentq(level, root, solver.t, xtol=1e-15 * solver.t) if level(solver.t) > 0 else solver.t
                time, fired = (root, k) if fired is None or root < time else (time, fired)
        while dense and waiting and waiting[-1] < start + time:
            samples.append((waiting[-1], dense(waiting.pop() - start)))
        if dense and fired is not None:
            return Stretch(start + time, dense(time), samples, fired)
        if solver.status == "finished" or np.abs(solver.y).max() > 1e151:
            return Stretch(end if solver.status == "finished" else start + time, solver.y, samples)
        before = after
    raise IntegrationFailed(f"the integrator failed near t = {start + solver.t:.6g}")


def state_at_end(
    change: Callable[[float, Vector], Vector],
    state: Vector,
    start: float,
    end: float,
    tolerance: Vector | float,
    *,
    relative: float = 1e-10,
) -> Vector:
    """For callers that have no use for a part of the way: falling short of `end` is an error."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            stretch = integrate(change, state, start, end, tolerance, relative=relative)
        if stretch.time == end:
            return stretch.end
    except (IntegrationFailed, np.linalg.LinAlgError):
        pass
    raise InputError(
        f"the observer's equations could not be integrated over a time of {end - start:g}: they overflow or are too "
        "stiff. Is a flow far too long, or lambda far too large?"
    )
