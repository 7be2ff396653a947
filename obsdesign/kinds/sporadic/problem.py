"""The keys of a sporadic spec, and the plant that they describe to the proofs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np

from ...errors import InputError
from ...kernel.arithmetic.factors import covering, rounding_slack
from ...kernel.inputs import at_most
from ...kernel.rules import GAP_MARGIN
from ...kernel.system import PROCESS
from ...kernel.time_bases import nearest_step, steps_within, time_base, whole_steps
from ...model import sampled
from ...model.sampled import Disturbed
from ...model.schedule import StepsOrAuto
from ...model.section import Named, numbered, suggestion
from ...model.spec import (
    Axis,
    Relaxation,
    Spec,
    or_zeros,
    scaled_interval,
)
from ...model.values import (
    Keyword,
)
from ...numerics.linear import Matrix
from ...numerics.steps import joined_steps
from .gains import ONLY_SENSOR, Gain, Gains
from .sections import (
    SENSOR_KEYS,
    ClockedTiming,
    NoiseLevels,
    Plant,
    Sensor,
    SignalBounds,
    SporadicGoal,
    SporadicScenario,
    sized,
    spread,
)


class Problem(Spec):
    """The keys of a spec, and what follows from them."""

    kind: Annotated[Literal["sporadic"], Keyword] = "sporadic"
    plant: Plant
    timing: ClockedTiming | None = None
    sensors: Named[Sensor] | None = None
    method: Annotated[Literal["fixed", "kalman"], Keyword] | None = None
    goal: SporadicGoal = SporadicGoal()
    noise: NoiseLevels | None = None
    bounds: SignalBounds | None = None
    relaxation: Relaxation = "adaptive"
    gain_pattern: Gain = None
    gain_steps: StepsOrAuto | None = None
    gains: Gains | None = None
    simulation: SporadicScenario | None = None

    @property
    def all_sensors(self) -> Mapping[str, Sensor]:
        """`sensors`, or the one that plant.C and timing describe. Intervals are whole steps; a plain 0 is no D."""
        sensors = self.sensors
        if sensors is None:
            keys = {key: getattr(self.plant, key) for key in SENSOR_KEYS} | dict(self.timing or {})
            keys |= {"noise": self.noise and self.noise.measurement, "bound": self.bounds and self.bounds.measurement}
            sensors = {ONLY_SENSOR: Sensor.model_construct(**keys)}
        widths = [M.shape[1] for M in (self.plant.B, *(own.D for own in sensors.values())) if M is not None]

        def resolved(sensor: Sensor) -> Sensor:
            changes: dict[str, Any] = {}
            if sensor.D is not None and sensor.D.tolist() == [[0]] and (len(sensor.C), max(widths)) != (1, 1):
                changes["D"] = None
            if (dt := self.plant.dt) is not None:
                counts = steps_within(*sensor.interval, dt)
                changes["interval"] = counts.start * dt, (counts.stop - 1) * dt
            return sensor.model_copy(update=changes) if changes else sensor

        return {key: resolved(sensor) for key, sensor in sensors.items()}

    @property
    def is_bounded(self) -> bool:
        """Whether the spec bounds its disturbances, and so asks for peaks."""
        return self.bounds is not None or any(own.bound is not None for own in (self.sensors or {}).values())

    def nominal_gap(self, sensor: str) -> float:
        """The one for which a user would have designed: `usual_gap`, or the middle of the interval."""
        own = self.all_sensors[sensor]
        return max(nearest_step(own.usual_gap or sum(own.interval) / 2, self.plant.dt), time_base(self.plant.dt).step)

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
        return np.eye(len(self.plant.A)) if self.plant.G is None else self.plant.G

    @property
    def noise_names(self) -> tuple[str, ...]:
        return self.state_names if self.plant.G is None else numbered(None, "w", self.plant.G.shape[1])

    @property
    def process_noise(self) -> Matrix:
        """As it acts on the state."""
        return self._stated_noise if self.plant.G is None else covering(self.plant.G, self._stated_noise)

    @property
    def initial_covariance(self) -> Matrix | None:
        """Of the first error, if the spec states it."""
        given = self.noise.initial if self.noise else None
        return None if given is None else sized(given, len(self.plant.A))

    @property
    def _stated_noise(self) -> Matrix:
        return sized(self.noise.process if self.noise else None, len(self.noise_names))

    def sensed(self, gains: Gains | None = None, *, outages: bool = False) -> sampled.SampledSystem:
        """The plant as the proofs see it: with these fixed gains, or else under the Kalman filter.

        Gains for gaps that no allowed timing reaches are left out, unless `outages` asks for them.
        """
        fixed, sensors = None if self.is_kalman else gains, []
        for key, own in self.all_sensors.items():
            sensor = self._sensor(key, own, ((fixed and fixed.holdoff) or {}).get(key, 0.0))
            table = fixed and fixed.of(key, math.inf if outages else sensor.oldest * (1 + GAP_MARGIN))
            if table and (dt := self.plant.dt):  # an edge between two steps is safe from rounding
                edges = [x if math.isinf(x) else whole_steps(x, dt) + dt / 2 for (x, _), _ in table] + [math.inf]
                table = [(pair, L) for pair, (_, L) in zip(itertools.pairwise(edges), table, strict=True)]
            sensors.append(replace(sensor, gains=table or None))
        G, states = self.plant.G, tuple(range(len(self.plant.A)))
        slack = None if G is None else rounding_slack(G, self._stated_noise)
        return sampled.SampledSystem(self.plant.A, self.process_noise, sensors, states, self.plant.dt, slack=slack)

    def _sensor(self, key: str, own: Sensor, holdoff: float) -> sampled.Sensor:
        dt, pattern, gaps, lossy = self.plant.dt, self.gain_pattern, own.gaps, None
        if dt is not None:
            holdoff = holdoff and (steps_within(holdoff, holdoff, dt).start - 0.5) * dt
            gaps = joined_steps(gaps, dt)
        if own.losses and own.losses.at_most:
            each = [scaled_interval(own.interval, j + 1, j + 1) for j in range(own.losses.at_most + 1)]
            lossy = sampled.Lossy(
                own.losses.at_most, own.losses.in_any, [(nearest_step(a, dt), nearest_step(b, dt)) for a, b in each]
            )
        pattern = pattern.get(key) if isinstance(pattern, Mapping) else pattern
        keys: dict[str, Any] = {
            "usual_gap": own.usual_gap,
            "dt": dt,
            "lossy": lossy,
            "free": None if pattern is None else pattern != 0,
        }
        return sampled.Sensor(
            name=key, C=own.C, R=sized(own.noise, len(own.C)), gaps=gaps, delay=own.max_delay, holdoff=holdoff, **keys
        )

    def disturbed(self, gains: Gains | None, *, surely: bool = False) -> Disturbed:
        """The model's error acts as one more disturbance on each state and output that it reaches.

        With `surely`, only what can occur whatever else the spec assumes. The state need not be able to stay at its
        bound, and a disturbance may drive it beyond.
        """
        bounds, G, n = self.bounds or SignalBounds(), self.noise_input, len(self.plant.A)
        w, v = spread(bounds.process, G.shape[1]), [spread(own.bound, len(own.C)) for own in self.all_sensors.values()]
        if surely:
            w = w * (bounds.state is None)
        elif (within := self.plant.tolerance) is not None:
            x, u, ends = spread(bounds.state, n), spread(bounds.input, self.input_count), np.cumsum(list(map(len, v)))
            rows = at_most(np.zeros(n), (within.A, x), (within.B, u))
            G, w = np.hstack([G, np.eye(n)]), np.append(w, rows)
            v = np.split(at_most(np.concatenate(v), (within.C, x)), ends[:-1])
        return Disturbed(self.sensed(gains), G, {PROCESS: w, **dict(zip(self.all_sensors, v, strict=True))})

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
        return 0.0 if self.noise or self.is_bounded else super().default_rate

    def limit_axis_of(self, sensor: str | None) -> Axis:
        names = list(self.all_sensors)
        if sensor is not None and self.sensors is None:
            return super().limit_axis_of(sensor)
        if sensor is None and len(names) > 1:
            raise InputError(f"the spec has several sensors. Say whose gaps to vary with --sensor: {', '.join(names)}.")
        if (sensor := sensor or names[0]) not in names:
            raise InputError(f"--sensor names the unknown sensor `{sensor}`; {suggestion(sensor, names)}")
        low, high = self.all_sensors[sensor].interval
        return Axis(
            "longest gap" if self.sensors is None else f"longest gap of `{sensor}`",
            high,
            low or time_base(self.plant.dt).step,
            step=self.plant.dt,
        )

    def at_limit(self, value: float, sensor: str | None = None) -> Self:
        if self.sensors is None:
            return self.replace(timing=self.timing and self.timing.up_to(value))
        sensor = sensor or next(iter(self.sensors))
        return self.replace(sensors={**self.sensors, sensor: self.sensors[sensor].up_to(value)})
