"""x' = A x + B u, with y = C x + D u sampled at irregular times, by one sensor or by several."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from ... import limits
from ...errors import KeyPath
from ...kernel.time_bases import steps_within
from ...model.disturbances import expect_bounds
from ...model.section import Invalid, expect_known, expect_length, expect_shape
from ...model.spec import (
    signal,
)
from .clocks import check_clock, clock_of
from .gains import MISSING, Gains
from .methods import method_of
from .problem import Problem
from .sections import (
    SENSOR_KEYS,
    SignalBounds,
    is_singular,
    sized,
    spread,
)
from .usual_designs import placed, steady_kalman

_NO_RELAXATION = "whole steps are all checked as they are, and forced zeros make the program one that is not convex"


class Sporadic(Problem):
    """A linear plant sampled at irregular times, with late and lost messages."""

    @model_validator(mode="after")
    def _fits_the_plant(self) -> Self:
        self._check_form()
        self._check_steps()
        self._check_sensors()
        check_clock(self)
        self._check_bounds()
        self._check_method()
        if self.gains and (self.gains.poles is not None or self.gains.design is not None):
            self.__dict__["gains"] = self._designed(self.gains)
        if self.gains:
            method_of(self).check_gains(self.gains)
        if self.simulation:
            self._check_lyapunov()
            self.simulation.check_size(len(self.plant.A))
            expect_length("simulation.input", self.simulation.input, self.input_count, "input")
            signal(("simulation", "input"), self.simulation.input or (), ())
        return self

    def _check_lyapunov(self) -> None:
        scenario, timing = self.simulation, self.timing
        if scenario is None or not scenario.lyapunov:
            return
        others = self.plant.dt, self.is_kalman, self.is_bounded, self.gain_steps, scenario.clock, scenario.noise
        others += (self.goal.std, clock_of(self), self.gains and (self.gains.by_gap or self.gains.holdoff))  # type: ignore[assignment]
        if timing is None or any(others) or max(timing.max_delay, scenario.delay or 0.0) > timing.interval[0]:
            text = "is for one gain, a true clock, no noise and delays within the shortest gap"
            raise Invalid("simulation.lyapunov", f"{text}: otherwise that function need not fall. Leave it out")

    def _check_form(self) -> None:
        own = {f"plant.{key}": getattr(self.plant, key) for key in SENSOR_KEYS}
        own |= {"timing": self.timing, "noise.measurement": self.noise and self.noise.measurement}
        own |= {"bounds.measurement": self.bounds and self.bounds.measurement}
        if self.sensors is None:
            for key in ("plant.C", "timing", *["noise.measurement"] * (self.noise is not None)):
                if own[key] is None:
                    raise Invalid(key, MISSING)
            return
        if not 0 < len(self.sensors) <= limits.SENSORS:
            raise Invalid("sensors", f"must name from 1 to {limits.SENSORS} sensors")
        for key in (key for key, value in own.items() if value is not None):
            raise Invalid(key, "is given beside `sensors`, where each sensor has its own. Move it there")
        for key in ("observers", "clock"):
            if getattr(self.simulation, key, None) is not None:
                reason = "it runs the observers of Guarro, Ferrante and Sanfelice, which have one stream of samples"
                raise Invalid(
                    ("simulation", key), f"needs plant.C and timing in place of `sensors`: {reason}. Leave it out"
                )

    def _check_steps(self) -> None:
        if (dt := self.plant.dt) is None:
            return
        timings = (
            {("sensors", key): own for key, own in self.sensors.items()} if self.sensors else {("timing",): self.timing}
        )
        for key, own in timings.items():
            if own and own.longest > limits.STEPS * dt - own.max_delay:
                raise Invalid((*key, "interval"), f"lets over {limits.STEPS} steps of plant.dt pass. Check the units")
            if own and not any(steps_within(*own.interval, dt)):
                raise Invalid((*key, "interval"), f"holds no multiple of plant.dt, {dt:g}. Gaps are whole steps")
        if getattr(self.simulation, "clock", None) is not None:
            reason = "a wrong clock dates a sample between two steps, where the plant has no state"
            raise Invalid("simulation.clock", f"needs a plant without plant.dt: {reason}. Leave it out")

    def _check_bounds(self) -> None:
        for key, sensor in (self.sensors or {}).items():
            expect_length(("sensors", key, "bound"), spread(sensor.bound, len(sensor.C)), len(sensor.C), "output")
        counts = {"process": self._noises, "state": (len(self.plant.A), "state"), "input": (self.input_count, "input")}
        counts["measurement"], clock = (len(self.matrices[1]), "output"), clock_of(self)
        expect_bounds(self.bounds or SignalBounds(), self.plant.tolerance, counts, used=bool(clock and clock.drift))
        for state in self.goal.peak or ():
            expect_known(("goal", "peak", state), state, self.state_names, "state")
            if not self.is_bounded:
                raise Invalid("goal.peak", "needs the bounds on the disturbances. Add `bounds`")

    @property
    def _noises(self) -> tuple[int, str]:
        return len(self.noise_names), "state" if self.plant.G is None else "disturbance"

    def _designed(self, given: Gains) -> Gains:
        """The gain that `poles` or `kalman` stands for."""
        key, (name, *others) = ("gains",) if given.poles is None else ("gains", "poles"), self.all_sensors
        if others or self.is_kalman or len([key for key, value in given if value is not None and key != "holdoff"]) > 1:
            raise Invalid(
                key, "names a design of one fixed gain, so it needs one sensor and no other gains. Give L instead"
            )
        plant, gap = self.sensed(), self.nominal_gap(name)
        if given.poles is None and self.noise is None:
            raise Invalid(key, "is `kalman`, which needs the noise. Add noise.process, and the sensor's")
        expect_length(key, given.poles, len(plant.A), "state")
        try:
            with np.errstate(all="ignore"):
                L = steady_kalman(plant, gap) if given.poles is None else placed(plant, gap, given.poles)
        except (ValueError, np.linalg.LinAlgError):
            text = f"cannot be had at a gap of {gap:g}: the samples miss some mode, or one dies out within a gap"
            raise Invalid(key, f"{text}. See `obsdesign diagnose`, or give L") from None
        return Gains(L={name: L} if self.sensors else L, holdoff=given.holdoff)

    def _place(self, sensor: str, key: str) -> KeyPath:
        if self.sensors is not None:
            return ("sensors", sensor, key)
        return ("noise", "measurement") if key == "noise" else ("plant", key)

    def _check_sensors(self) -> None:
        states, inputs, taken = (len(self.plant.A), "state"), (self.input_count, "input"), set[str]()
        expect_length("plant.inputs", self.plant.inputs, *inputs)
        expect_shape(
            "noise.process", sized(self.noise.process if self.noise else None, self._noises[0]), *[self._noises] * 2
        )
        expect_shape("noise.initial", self.initial_covariance, states, states)
        for key, sensor in self.all_sensors.items():
            outputs, R = (len(sensor.C), "output"), sized(sensor.noise, len(sensor.C))
            expect_shape(self._place(key, "C"), sensor.C, None, states)
            expect_shape(self._place(key, "D"), sensor.D, outputs, inputs)
            expect_length(self._place(key, "outputs"), sensor.outputs, *outputs)
            expect_shape(self._place(key, "noise"), R, outputs, outputs)
            if shared := taken & set(self.output_names[key]):
                raise Invalid(self._place(key, "outputs"), f"has `{min(shared)}`, as another sensor does. Rename one")
            taken |= set(self.output_names[key])
            for output in sensor.wraps or ():
                expect_known((*self._place(key, "wraps"), output), output, self.output_names[key], "output")
            if sensor.noise is None and self.noise is not None:
                raise Invalid(("sensors", key), "has no noise, though noise.process is given. Add its variance")
            if sensor.noise is not None and self.noise is None:
                raise Invalid(self._place(key, "noise"), "is given without noise.process. Add that too")
            if self.noise and (self.sensors or self.is_kalman) and is_singular(R):
                raise Invalid(
                    self._place(key, "noise"), "is singular, so some output would be exact. Give each some noise"
                )
        if shared := taken & set(self.input_names):
            raise Invalid("plant.inputs", f"has `{min(shared)}`, which is also an output. Give each its own name")

    def _check_method(self) -> None:
        for state in self.goal.std or ():
            expect_known(("goal", "std", state), state, self.state_names, "state")
        method_of(self).check_spec()
        if self.gain_pattern is not None:
            self._check_pattern()
        if self.relaxation != "adaptive" and (self.plant.dt or self.gain_pattern is not None):
            raise Invalid("relaxation", f"has no bearing with plant.dt or gain_pattern: {_NO_RELAXATION}. Leave it out")
        reasons = {
            "`sensors`": self.sensors,
            "`method: kalman`": self.is_kalman,
            "goal.std": self.goal.std,
            "goal.peak": self.goal.peak,
            "`gain_steps: auto`": self.gain_steps == "auto",
        }
        given = {"goal.decay_rate": self.goal.decay_rate == "fastest", "relaxation": self.relaxation != "adaptive"}
        for other, key in itertools.product(filter(reasons.get, reasons), filter(given.get, given)):
            raise Invalid(key, f"has a value that does not go with {other}, which seeks the least error. Leave it out")

    def _check_pattern(self) -> None:
        pattern, sensors = self.gain_pattern, self.all_sensors
        if not isinstance(pattern, Mapping) and len(sensors) > 1:
            raise Invalid("gain_pattern", "needs a matrix for each sensor that it restricts, under that sensor's name")
        for name, M in pattern.items() if isinstance(pattern, Mapping) else [(next(iter(sensors)), pattern)]:
            key = ("gain_pattern", *[name] * isinstance(pattern, Mapping))
            expect_known(key, name, sensors, "sensor")
            expect_shape(key, M, (len(self.plant.A), "state"), (len(sensors[name].C), "output"))
            if not np.isin(M, (0, 1)).all():
                raise Invalid(key, "must hold only 0, where L is forced to 0, and 1, where it is free")
