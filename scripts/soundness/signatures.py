"""Signatures under bounded noise: a true plant switches, and the noise does its worst at a chosen instant.

The state of a run is (x, u, e, ζ₁, ζ₂, ...), with a constant input u, the observer's error e, and the error ζⱼ of each
residual generator. The exponentials come from ball arithmetic, and the runs are in floating point.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import oracles
from .precise import Flow, exact, floats, settled
from .schedules import Data, Rng, draw, sample

_CYCLES = 10
_RUNS = 12
_STAYS = 3  # in one run
_STEPS_IN_DELAY = 40
_STEPS_AFTER_DELAY = 60
_READ = 0.9  # of the delay: when the observer reads the signatures
_INSIDE = 0.97  # of the bound on the state, which the plant may pass by a little between two steps
_SLACK = 1.001  # for the rounding of a run
_NEAR = re.compile(r"at each switch, every residual generator is within (\S+) of x")


class Plant:
    """The plant of a gain file, with its observer and its residual generators."""

    def __init__(self, file: Data) -> None:
        spec, self.gains = file["spec"], file["gains"]
        detection, first = spec["detection"], next(iter(spec["modes"].values()))
        self.modes, self.marked = spec["modes"], list(self.gains["signatures"])
        self.p, self.n = np.shape(first["C"])
        self.m = max(np.shape(mode.get("B", [[]]))[1] for mode in self.modes.values())
        self.delay, self.dwell = detection["delay"], spec["timing"]["min_dwell"]
        self.X, self.U = detection["state_bound"], detection.get("input_bound", 0.0)
        self.Z0 = detection.get("residual_bound", 2 * self.X)
        self.threshold = detection.get("threshold") or self.gains["threshold"]
        sizes = {"process": self.n, "measurement": self.p}
        self.noise = np.concatenate([np.resize(spec["bounds"].get(key, 0.0), size) for key, size in sizes.items()])

        # Each of these picks a part of the state, which the noise (w, v) of the present step follows.
        ends = np.cumsum([self.n, self.m, *[self.n] * (1 + len(self.marked)), self.n, self.p])
        self.x, self.u, self.e, *zeta, self.w, self.v = np.split(np.eye(ends[-1]), ends[:-1])
        self.zeta = dict(zip(self.marked, zeta, strict=True))
        self.size = ends[-3]
        self.step = functools.cache(self._step)

    def motion(self, mode: str) -> Any:
        """x' in this mode, without the noise."""
        return self.modes[mode]["A"] @ self.x + self.modes[mode].get("B", np.zeros((self.n, self.m))) @ self.u

    def residual(self, true: str, believed: str, error: Any) -> Any:
        """y − C z for a filter of the mode `believed`, whose state is z = x − error."""
        C = np.array(self.modes[believed]["C"])
        return (self.modes[true]["C"] - C) @ self.x + C @ error + self.v

    def _step(self, true: str, believed: str, time: float) -> Any:
        def change(mode: str, gain: Any, error: Any) -> Any:
            mismatch = self.motion(true) - self.motion(mode)
            return mismatch + self.modes[mode]["A"] @ error + self.w - gain @ self.residual(true, mode, error)

        rows = [self.motion(true) + self.w, 0 * self.u, change(believed, self.gains["L"][believed], self.e)]
        rows += [change(name, self.gains["signatures"][name], self.zeta[name]) for name in self.marked]
        generator = exact(np.vstack([*rows, 0 * self.w, 0 * self.v]))
        return settled(lambda: floats(Flow(generator)(time)))[: self.size]


@dataclass(frozen=True)
class Instant:
    """The plant is in `mode`, and `step` leads to the next instant."""

    mode: str
    step: Any


def _instants(plant: Plant, modes: list[str]) -> list[Instant]:
    """Shortest stays in these modes. The observer learns of each switch as late as it may."""
    fine, coarse = plant.delay / _STEPS_IN_DELAY, (plant.dwell - plant.delay) / _STEPS_AFTER_DELAY
    instants = []
    for before, mode in zip([modes[0], *modes], modes, strict=False):
        instants += [Instant(mode, plant.step(mode, before, fine))] * _STEPS_IN_DELAY
        instants += [Instant(mode, plant.step(mode, mode, coarse))] * _STEPS_AFTER_DELAY
    return instants


def _run(instants: list[Instant], start: Any, noise: Any) -> Any:
    """The state and the noise at each instant, one to a row."""
    rows = [np.append(start, noise[0])]
    for instant, present in zip(instants, noise[1:], strict=False):
        rows.append(np.append(instant.step @ rows[-1], present))
    return np.array(rows)


def _worst_noise(plant: Plant, instants: list[Instant], target: int, weights: Any) -> Any:
    """The run from rest on which the noise makes `weights` times the row at the target as large as it can."""
    noise = np.zeros((len(instants), len(plant.noise)))
    for k in range(target, -1, -1):
        noise[k] = plant.noise * np.sign(weights[plant.size :])
        weights = weights[: plant.size] @ instants[k - 1].step
    return _run(instants, np.zeros(plant.size), noise)


def _unit(size: int, rng: Rng) -> Any:
    vector = rng.standard_normal(size)
    return vector / (np.linalg.norm(vector) or 1.0)


def _sizes(rows: Any, part: Any) -> Any:
    return np.linalg.norm(rows @ part.T, axis=1)


def _runs(plant: Plant, instants: list[Instant], notices: list[Data], rng: Rng) -> Iterator[Any]:
    """Legal runs. Each is the sum of a motion of the plant, the effect of the first estimate, and that of the noise."""
    still = np.zeros((len(instants), len(plant.noise)))
    start = _unit(plant.n, rng) @ plant.x * plant.X * rng.random() + _unit(plant.m, rng) @ plant.u * plant.U
    motion = _run(instants, start[: plant.size], still)
    misplaced = _run(instants, (plant.Z0 * _unit(plant.n, rng) @ sum(plant.zeta.values()))[: plant.size], still)

    def legal(target: int, weights: Any, share: float = 1.0) -> Iterator[Any]:
        noisy = _worst_noise(plant, instants, target, weights)
        room = _INSIDE * plant.X - _sizes(noisy, plant.x).max()
        if room > 0:
            signal = motion * min(share, room / _sizes(motion, plant.x).max())
            yield signal + noisy + misplaced * np.copysign(1.0, weights @ misplaced[target])

    stay = len(instants) // _STAYS
    switch = stay * int(rng.integers(_STAYS))
    halfway, mode = switch + _STEPS_IN_DELAY // 2, instants[switch].mode
    yield from legal(switch + _STEPS_IN_DELAY, plant.e.T @ plant.e @ motion[switch + _STEPS_IN_DELAY])
    if mode in plant.marked:
        yield from legal(halfway, _unit(plant.p, rng) @ plant.residual(mode, mode, plant.zeta[mode]))
    for notice in (notice for notice in notices if notice["mode"] == mode):
        # The motion only just meets the notice's condition, and the noise pulls the residual towards 0.
        target = int(rng.integers(halfway, switch + stay))
        wrong = plant.residual(mode, notice["signature"], plant.zeta[notice["signature"]])
        if (excess := _excess(plant, motion[switch : target + 1], notice)[-1]) > 0:
            yield from legal(target, -wrong.T @ wrong @ motion[target], min(1.0, 1.05 * notice["level"] / excess))


def _excess(plant: Plant, stay: Any, notice: Data) -> Any:
    """|N (x, u)| − slope · ρ along the rows of one stay, with ρ a little above the largest speed seen so far."""
    speeds = _sizes(stay, plant.motion(notice["mode"]) + plant.w)
    shown = _sizes(stay, notice["N"] @ np.vstack([plant.x, plant.u]))
    return shown - notice["slope"] * np.maximum.accumulate(speeds) / _INSIDE


def _breaches(plant: Plant, claim: Data, instants: list[Instant], rows: Any) -> Iterator[str]:
    if (error := _sizes(rows, plant.e).max()) > _SLACK * claim["error_bound"]:
        yield f"the error reaches {error:.6g} from 0, above the error bound"
    distances = [float(found[1]) for found in map(_NEAR.fullmatch, claim["assumptions"]) if found]
    for first, stay in zip(instants[:: len(rows) // _STAYS], np.split(rows, _STAYS), strict=True):
        mode, late = first.mode, slice(_STEPS_IN_DELAY // 2, None)
        residuals = {name: _sizes(stay, plant.residual(mode, name, zeta)) for name, zeta in plant.zeta.items()}
        if mode in residuals and (size := residuals[mode][late].max()) > _SLACK * plant.threshold:
            yield f"the true mode's residual reaches {size:.6g} in `{mode}`, above the threshold"
        for notice in (notice for notice in claim.get("noticed", ()) if notice["mode"] == mode):
            promised = _excess(plant, stay, notice) > notice["level"]
            if (promised & (_SLACK * residuals[notice["signature"]] <= plant.threshold))[late].any():
                yield f"in `{mode}` the signature of `{notice['signature']}` is true, against its notice"
        farthest = max(_sizes(stay[:1], zeta)[0] for zeta in plant.zeta.values())
        if any(farthest > _SLACK * distance for distance in distances):
            yield f"a residual generator is {farthest:.6g} from x at a switch, against an assumption"


def _unnoticeable(plant: Plant, notice: Data) -> str | None:
    """Whether the signature stays true in the wrong mode from every state and input, if its generator starts at x."""
    mode, name = notice["mode"], notice["signature"]
    residual = plant.residual(mode, name, plant.zeta[name])[:, : plant.size] @ plant.step(
        mode, mode, _READ * plant.delay
    )
    reach = np.linalg.norm(residual @ plant.x.T, 2) * plant.X + np.linalg.norm(residual @ plant.u.T) * plant.U
    if reach <= plant.threshold:
        return f"in `{mode}` the residual of `{name}` stays under {reach:.6g}, so no switch is ever detected"
    return None


def attack(file: Data, rng: Rng) -> str | None:
    """How the envelope, the threshold, a notice or an assumption fails, if one does on some runs."""
    spec, claim, plant = file["spec"], file["guarantee"], Plant(file)
    notices = claim.get("noticed", [])
    if fault := oracles.attack(file | {"gains": {"L": file["gains"]["L"]}}, sample(spec, rng, _CYCLES)):
        return fault
    if fault := next(filter(None, (_unnoticeable(plant, notice) for notice in notices)), None):
        return fault
    for _ in range(_RUNS):
        instants = _instants(plant, np.resize(draw(spec, rng).modes, _STAYS).tolist())
        for rows in _runs(plant, instants, notices, rng):
            if fault := next(_breaches(plant, claim, instants, rows), None):
                return fault
    return None
