"""x' = A x + B u, with y = C x + D u sampled at irregular times, by one sensor or by several."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from ... import limits
from ...errors import InputError, KeyPath
from ...model.schedule import StepsOrAuto, check_steps
from ...model.section import (
    Invalid,
    Named,
    Section,
    expect_known,
    expect_length,
    expect_shape,
    numbered,
    suggestion,
)
from ...model.spec import Axis, Formulas, Goal, Relaxation, Scenario, Spec, StatePlant, Timing, or_zeros, signal
from ...model.values import (
    Columns,
    Covariance,
    Keyword,
    Names,
    Positive,
    PositiveTime,
    Rows,
    Time,
)
from ...numerics.linear import Matrix
from ...proof import sensing
from ...simulation.clocks import ClockModel
from .gains import MISSING, ONLY_SENSOR, Gains

_SENSOR_KEYS = ("C", "D", "outputs", "wraps")  # of the plant, unless the spec has `sensors`
_REACH = 1e-3  # by this share a rounded time stamp may take an allowed gap beyond its interval
_LEAST_CORRELATION = 1e-7  # a correlation matrix with a smaller eigenvalue counts as singular


class Plant(StatePlant):
    C: Rows | None = None
    B: Columns | None = None
    D: Rows | None = None
    outputs: Names | None = None
    inputs: Names | None = None
    wraps: Named[Positive] | None = None

    @model_validator(mode="after")
    def _shapes(self) -> Self:
        expect_shape("C", self.C, None, (len(self.A), "state"))
        expect_shape("B", self.B, (len(self.A), "state"), None)
        return self

    # The rest describes the plant with its own C. `Sporadic` has the same for any sensors.

    @property
    def input_count(self) -> int:
        return next((M.shape[1] for M in (self.B, self.D) if M is not None), 0)

    @property
    def input_matrices(self) -> tuple[Matrix, Matrix]:
        return or_zeros(self.B, len(self.A), self.input_count), or_zeros(
            self.D, len(self.output_names), self.input_count
        )

    @property
    def output_names(self) -> tuple[str, ...]:
        return numbered(self.outputs, "y", 0 if self.C is None else len(self.C))

    @property
    def input_names(self) -> tuple[str, ...]:
        return numbered(self.inputs, "u", self.input_count)


class DelayedTiming(Timing):
    """`usual_gap` guides a design, and has no bearing on what is proven."""

    max_delay: Time = 0.0
    usual_gap: PositiveTime | None = None

    @model_validator(mode="after")
    def _usual_is_allowed(self) -> Self:
        if self.usual_gap is not None and not self.interval[0] <= self.usual_gap <= self.longest:
            raise Invalid("usual_gap", f"is {self.usual_gap:g}, outside the interval. Correct one of the two")
        return self

    def up_to(self, longest: float) -> Self:
        usual = self.usual_gap and min(self.usual_gap, longest)
        return self.parse(dict(self) | {"interval": (self.interval[0], longest), "usual_gap": usual})


class Sensor(DelayedTiming):
    """What one sensor measures, how well, and when. `outputs` are its columns in a log.

    `wraps` gives the period of each output that is an angle.
    """

    C: Rows
    D: Rows | None = None
    outputs: Names | None = None
    noise: Covariance | None = None
    wraps: Named[Positive] | None = None


def sized(M: Matrix | None, size: int) -> Matrix:
    """A single number stands for that number times the identity."""
    return np.zeros((size, size)) if M is None else M * np.eye(size) if M.size == 1 else M


def _is_singular(covariance: Matrix) -> bool:
    sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    return bool(np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] < _LEAST_CORRELATION)


class NoiseLevels(Section):
    process: Covariance
    measurement: Covariance | None = None

    def matrices(self, plant: Plant) -> tuple[Matrix, Matrix]:
        return sized(self.process, len(plant.A)), sized(self.measurement, 0 if plant.C is None else len(plant.C))


class SporadicGoal(Goal):
    """`std` is the largest acceptable standard deviation of some states' errors."""

    std: Named[Positive] | None = None


class SporadicScenario(Scenario):
    input: Formulas | None = None
    delay: Time | None = None
    observers: tuple[Annotated[Literal["compensating", "undelayed", "naive", "discarding"], Keyword], ...] | None = None
    clock: ClockModel | None = None
    noise: bool | None = None


class Sporadic(Spec):
    """A linear plant sampled at irregular times, with late and lost messages."""

    kind: Annotated[Literal["sporadic"], Keyword] = "sporadic"
    plant: Plant
    timing: DelayedTiming | None = None
    sensors: Named[Sensor] | None = None
    method: Annotated[Literal["fixed", "kalman"], Keyword] | None = None
    goal: SporadicGoal = SporadicGoal()
    noise: NoiseLevels | None = None
    relaxation: Relaxation = "adaptive"
    gain_steps: StepsOrAuto | None = None
    gains: Gains | None = None
    simulation: SporadicScenario | None = None

    @property
    def all_sensors(self) -> Mapping[str, Sensor]:
        """`sensors`, or the one that plant.C and timing describe."""
        if self.sensors is not None:
            return self.sensors
        keys = {key: getattr(self.plant, key) for key in _SENSOR_KEYS} | dict(self.timing or {})
        return {ONLY_SENSOR: Sensor.model_construct(**keys, noise=self.noise and self.noise.measurement)}

    @property
    def is_kalman(self) -> bool:
        return self.method == "kalman"

    @property
    def input_count(self) -> int:
        given = (self.plant.B, *(sensor.D for sensor in self.all_sensors.values()))
        return next((M.shape[1] for M in given if M is not None), 0)

    @property
    def input_names(self) -> tuple[str, ...]:
        return numbered(self.plant.inputs, "u", self.input_count)

    @property
    def output_names(self) -> dict[str, tuple[str, ...]]:
        """By sensor. One with a single output lends it its name."""
        return {
            key: numbered(own.outputs, "y" if self.sensors is None else f"{key}.y", len(own.C))
            if own.outputs or len(own.C) > 1 or self.sensors is None
            else (key,)
            for key, own in self.all_sensors.items()
        }

    @property
    def wraps(self) -> dict[str, float]:
        """The outputs that are angles, with their periods."""
        return {name: period for own in self.all_sensors.values() for name, period in (own.wraps or {}).items()}

    @property
    def matrices(self) -> tuple[Matrix, Matrix, Matrix]:
        """B, and C and D of all sensors together."""
        sensors, m = self.all_sensors.values(), self.input_count
        C, D = np.vstack([own.C for own in sensors]), np.vstack([or_zeros(own.D, len(own.C), m) for own in sensors])
        return or_zeros(self.plant.B, len(self.plant.A), m), C, D

    @property
    def noise_input(self) -> Matrix:
        """How the process noise enters."""
        return np.eye(len(self.plant.A))

    @property
    def noise_names(self) -> tuple[str, ...]:
        return self.state_names

    @property
    def _process_noise(self) -> Matrix:
        return sized(self.noise.process if self.noise else None, len(self.plant.A))

    def sensed(self, gains: Gains | None = None, *, outages: bool = False) -> sensing.Sensed:
        """The plant as the proofs see it: with these fixed gains, or else under the Kalman filter.

        Gains for gaps that no allowed timing reaches are left out, unless `outages` asks for them.
        """
        fixed, sensors = None if self.is_kalman else gains, []
        for key, own in self.all_sensors.items():
            R, holdoff = sized(own.noise, len(own.C)), ((fixed and fixed.holdoff) or {}).get(key, 0.0)
            sensor = sensing.Sensor(key, own.C, R, own.gaps, own.max_delay, holdoff=holdoff, usual_gap=own.usual_gap)
            reach = math.inf if outages else sensor.oldest * (1 + _REACH)
            sensors.append(sensor if fixed is None else replace(sensor, gains=fixed.of(key, reach)))
        return sensing.Sensed(self.plant.A, self._process_noise, sensors, tuple(range(len(self.plant.A))))

    def has_plain_form(self, gains: Gains) -> bool:
        """Whether one gap map describes the observer, so that certificate.P proves the rate."""
        return self.sensors is None and not self.is_kalman and not gains.holdoff

    @property
    def time_scale(self) -> float:
        return max(sensor.longest for sensor in self.all_sensors.values())

    @property
    def max_delay(self) -> float:
        return max(sensor.max_delay for sensor in self.all_sensors.values())

    @property
    def owes_rate(self) -> bool:
        return not self.is_kalman

    @property
    def default_rate(self) -> float:
        return 0.0 if self.noise else super().default_rate

    def limit_axis_of(self, sensor: str | None) -> Axis:
        names = list(self.all_sensors)
        if sensor is not None and self.sensors is None:
            return super().limit_axis_of(sensor)
        if sensor is None and len(names) > 1:
            raise InputError(f"the spec has several sensors. Say whose gaps to vary with --sensor: {', '.join(names)}.")
        if (sensor := sensor or names[0]) not in names:
            raise InputError(f"--sensor names the unknown sensor `{sensor}`; {suggestion(sensor, names)}")
        low, high = self.all_sensors[sensor].interval
        return Axis("longest gap" if self.sensors is None else f"longest gap of `{sensor}`", high, low)

    def at_limit(self, value: float, sensor: str | None = None) -> Self:
        if self.sensors is None:
            return self.replace(timing=self.timing and self.timing.up_to(value))
        sensor = sensor or next(iter(self.sensors))
        return self.replace(sensors={**self.sensors, sensor: self.sensors[sensor].up_to(value)})

    @model_validator(mode="after")
    def _fits_the_plant(self) -> Self:
        self._check_form()
        self._check_sensors()
        self._check_method()
        if self.gains:
            self._check_gains(self.gains)
        if self.simulation:
            self.simulation.check_size(len(self.plant.A))
            expect_length("simulation.input", self.simulation.input, self.input_count, "input")
            signal(("simulation", "input"), self.simulation.input or (), ())
        return self

    def _check_form(self) -> None:
        own = {f"plant.{key}": getattr(self.plant, key) for key in _SENSOR_KEYS}
        own |= {"timing": self.timing, "noise.measurement": self.noise and self.noise.measurement}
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
                raise Invalid(("simulation", key), "needs plant.C and timing in place of `sensors`. Leave it out")

    def _place(self, sensor: str, key: str) -> KeyPath:
        if self.sensors is not None:
            return ("sensors", sensor, key)
        return ("noise", "measurement") if key == "noise" else ("plant", key)

    def _check_sensors(self) -> None:
        states, inputs, taken = (len(self.plant.A), "state"), (self.input_count, "input"), set[str]()
        expect_length("plant.inputs", self.plant.inputs, *inputs)
        expect_shape("noise.process", self._process_noise, states, states)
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
            if self.noise and (self.sensors or self.is_kalman) and _is_singular(R):
                raise Invalid(
                    self._place(key, "noise"), "is singular, so some output would be exact. Give each some noise"
                )
        if shared := taken & set(self.input_names):
            raise Invalid("plant.inputs", f"has `{min(shared)}`, which is also an output. Give each its own name")

    def _check_method(self) -> None:
        for state in self.goal.std or ():
            expect_known(("goal", "std", state), state, self.state_names, "state")
        if self.noise is None and (self.is_kalman or self.goal.std):
            raise Invalid(
                "method" if self.is_kalman else "goal.std", "needs the noise. Add noise.process, and each sensor's"
            )
        if self.is_kalman and self.goal.decay_rate:
            raise Invalid(
                "goal.decay_rate", "is given, but the Kalman filter owes no rate. Drop it, or use `method: fixed`"
            )
        if self.gain_steps is not None and (self.is_kalman or len(self.all_sensors) > 1):
            raise Invalid("gain_steps", "is for the fixed gains of one sensor. Leave it out")
        reasons = {
            "`sensors`": self.sensors,
            "`method: kalman`": self.is_kalman,
            "goal.std": self.goal.std,
            "`gain_steps: auto`": self.gain_steps == "auto",
        }
        given = {"goal.decay_rate": self.goal.decay_rate == "fastest", "relaxation": self.relaxation != "adaptive"}
        for other, key in itertools.product(filter(reasons.get, reasons), filter(given.get, given)):
            raise Invalid(key, f"has a value that does not go with {other}, which seeks the least error. Leave it out")

    def _check_gains(self, gains: Gains) -> None:
        states, sensors = (len(self.plant.A), "state"), self.all_sensors
        for key in (key for key, value in gains if value is not None and (key == "P0") != self.is_kalman):
            fix = "Drop it, or use `method: fixed`" if self.is_kalman else "Drop it, or use `method: kalman`"
            raise Invalid(("gains", key), f"is no parameter of the method {self.method or 'fixed'}. {fix}")
        if self.is_kalman:
            expect_shape("gains.P0", sized(gains.P0, states[0]), states, states)
            if gains.P0 is not None and _is_singular(gains.P0):
                raise Invalid(
                    "gains.P0", "is singular, so the filter might never correct some error. Give each state a variance"
                )
            return
        if (gains.L is None) == (gains.by_gap is None):
            raise Invalid("gains", "needs either L or by_gap. Give one of them")
        for key, named in gains:
            for sensor in named if isinstance(named, Mapping) else ():
                expect_known(("gains", key, sensor), sensor, sensors, "sensor")
        for key, sensor in sensors.items():
            outputs = (len(sensor.C), "output")
            if gains.recovery and key in gains.recovery:
                check_steps(("gains", "recovery", key), gains.recovery[key], states, outputs)
            if isinstance(gains.L, Mapping) and key in gains.L:
                expect_shape(("gains", "L", key), gains.L[key], states, outputs)
            elif isinstance(gains.L, Mapping) or len(sensors) > 1:
                raise Invalid("gains", f"has no L for the sensor `{key}`. Under L, give one matrix for each sensor")
            elif gains.by_gap is None:
                expect_shape("gains.L", gains.L, states, outputs)
            else:
                check_steps(("gains", "by_gap"), gains.by_gap, states, outputs)
