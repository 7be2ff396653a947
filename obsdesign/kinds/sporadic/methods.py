"""The two observers that a sporadic spec can ask for, each with what it needs of the spec and how it runs."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

from ...model.schedule import check_steps
from ...model.section import Invalid, expect_known, expect_shape
from ...simulation.fixed_gains import FixedGains
from ...simulation.kalman import KalmanFilter
from ...simulation.sensors import SensorObserver
from .clocks import as_dated, clock_of
from .gains import Gains
from .problem import Problem
from .sections import is_singular, sized

_NEEDS_NOISE = "needs the noise. Add noise.process, and each sensor's"


class Method(abc.ABC):
    name: ClassVar[str]
    other: ClassVar[str]  # the name of the other method
    keys: ClassVar[frozenset[str]]  # of `gains`

    def __init__(self, spec: Problem) -> None:
        self.spec = spec

    @abc.abstractmethod
    def check_spec(self) -> None:
        """Raises `Invalid` for a key that this observer can do nothing with, and says why."""

    def check_gains(self, gains: Gains) -> None:
        for key in (key for key, value in gains if value is not None and key not in self.keys):
            text = f"is no parameter of the method {self.name}. Drop it, or use `method: {self.other}`"
            raise Invalid(("gains", key), text)

    @abc.abstractmethod
    def observer(self, gains: Gains) -> SensorObserver:
        """x̂' = A x̂ + B u, and x̂⁺ = x̂ + L (y − C x̂ − D u) at a sample. The input is held from row to row."""

    @abc.abstractmethod
    def _own_law(self, gains: Gains, flow: str, jump: str, matrices: str) -> str:
        """The law of one sample, around the words for the estimate's flow and jump and for a sensor's matrices."""

    def law(self, gains: Gains) -> str:
        """The observer in words. Stored files hold this wording."""
        spec, sensors = self.spec, self.spec.all_sensors
        drive = "" if spec.plant.B is None else " + B u"
        has_feedthrough = any(sensor.D is not None for sensor in sensors.values())
        flow = "at each step xhat(k+1) = A xhat(k)" if spec.plant.dt else "between samples xhat' = A xhat"
        jump = f"xhat+ = xhat + L (y - C xhat{' - D u' if has_feedthrough else ''})"
        clauses = [self._own_law(gains, flow + drive, jump, "C, D" if has_feedthrough else "C")]
        if len(sensors) > 1:
            clauses.append(f"samples of the same time are applied one after another, in the order {', '.join(sensors)}")
        if spec.wraps:
            clauses.append("an output in wraps is first moved by whole periods to where it is nearest its prediction")
        if gains.holdoff:
            clauses.append("a sample less than its sensor's holdoff after that sensor's last used sample is ignored")
        if clock_of(spec):
            clauses.append("a sample's age is the observer's clock less its stamp, or 0 if that is negative")
        if spec.max_delay > 0:
            clauses.append("a late sample is applied at its time stamp, and the estimate is run forward again")
        return "; ".join(clauses)

    def other_forms(self, gains: Gains) -> dict[str, Any]:
        """The gains as other tools state them, for a reader of the gain file."""
        return {}

    def _observed(self, gains: Gains) -> tuple[Any, Any, Any, Any, Any, Any]:
        """The plant with its sensors, B and D, the names of the channels and of the states, and the angles."""
        spec, (B, _, D) = self.spec, self.spec.matrices
        channels = sum(spec.output_names.values(), ()) + spec.input_names
        return as_dated(spec).sensed(gains, outages=True), B, D, channels, spec.plant.state_names, spec.wraps


class Fixed(Method):
    """A gain for each sensor, or a table of gains by gap."""

    name, other = "fixed", "kalman"
    keys = frozenset(Gains.model_fields) - {"P0"}

    def check_spec(self) -> None:
        spec = self.spec
        if spec.noise is None and spec.goal.std:
            raise Invalid("goal.std", _NEEDS_NOISE)
        if spec.gain_steps is not None and len(spec.all_sensors) > 1:
            reason = "with several, the best gain depends on the age of each, and not on one gap"
            raise Invalid("gain_steps", f"is for the fixed gains of one sensor: {reason}. Leave it out")

    def check_gains(self, gains: Gains) -> None:
        super().check_gains(gains)
        spec = self.spec
        states, sensors = (len(spec.plant.A), "state"), spec.all_sensors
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
        for own in spec.sensed(gains, outages=True).sensors if spec.gain_pattern is not None else ():
            if own.free is not None and any(L[~own.free].any() for _, L in own.gains or ()):
                raise Invalid("gains", "has an entry other than 0 where gain_pattern has a 0. Correct one of the two")

    def observer(self, gains: Gains) -> SensorObserver:
        placed_once = self.spec.has_plain_form(gains)
        return FixedGains(
            *self._observed(gains), placed_once=placed_once, initial_covariance=self.spec.initial_covariance
        )

    def _own_law(self, gains: Gains, flow: str, jump: str, matrices: str) -> str:
        law = f"{flow}; at a sample {jump}"
        if self.spec.sensors is not None:
            law += f", with that sensor's {matrices} and L"
        if gains.by_gap:
            law += ", with the first L of by_gap whose up_to is not below the gap just ended, else the last"
        if self.spec.plant.dt:
            law += "; L is the filter form, which corrects the estimate of the same step, and A L is the predictor form"
        if gains.recovery:
            law += "; after an outage, L is the last of the sensor's recovery whose above is below the gap just ended"
        return law

    def other_forms(self, gains: Gains) -> dict[str, Any]:
        if self.spec.plant.dt is None:
            return {}
        A, L = self.spec.plant.A, gains.L
        K = {key: A @ own for key, own in L.items()} if isinstance(L, Mapping) else None if L is None else A @ L
        table = gains.by_gap and tuple(step.model_copy(update={"L": A @ step.L}) for step in gains.by_gap)
        return {"predictor_form": Gains(L=K, by_gap=table).as_dict()}


class Kalman(Method):
    """The Kalman filter, which computes its gain at each sample."""

    name, other = "kalman", "fixed"
    keys = frozenset({"P0"})

    def check_spec(self) -> None:
        spec, use_fixed = self.spec, "Drop it, or use `method: fixed`"
        if spec.is_bounded:
            reason = "the Kalman filter's gain depends on all earlier gaps, and its covariance bounds no peak"
            text = f"is kalman, but peaks under `bounds` are proven for fixed gains: {reason}. Use `method: fixed`"
            raise Invalid("method", text)
        if spec.noise is None:
            raise Invalid("method", _NEEDS_NOISE)
        if spec.goal.decay_rate:
            reason = "its gain fades wherever no noise drives the plant"
            raise Invalid("goal.decay_rate", f"is given, but the Kalman filter owes no rate: {reason}. {use_fixed}")
        if spec.gain_steps is not None:
            reason = "the Kalman filter computes a gain for each gap by itself"
            raise Invalid("gain_steps", f"is for the fixed gains of one sensor: {reason}. Leave it out")
        if spec.gain_pattern is not None:
            raise Invalid("gain_pattern", f"is for fixed gains: the covariance decides every Kalman gain. {use_fixed}")
        if clock_of(spec):
            reason = "a wrong clock causes a bounded error, where the Kalman filter's figures are for white noise"
            raise Invalid("timing.clock", f"is for fixed gains: {reason}. {use_fixed}")

    def check_gains(self, gains: Gains) -> None:
        super().check_gains(gains)
        states = (len(self.spec.plant.A), "state")
        expect_shape("gains.P0", sized(gains.P0, states[0]), states, states)
        if gains.P0 is not None and is_singular(gains.P0):
            text = "is singular, so the filter might never correct some error. Give each state a variance"
            raise Invalid("gains.P0", text)

    def observer(self, gains: Gains) -> SensorObserver:
        P0 = sized(gains.P0, len(self.spec.plant.A))
        return KalmanFilter(*self._observed(gains), P0=P0, start_is_known=self.spec.initial_covariance is not None)

    def _own_law(self, gains: Gains, flow: str, jump: str, matrices: str) -> str:
        spec = self.spec
        riccati = "P(k+1) = A P(k) A^T + W" if spec.plant.dt else "P' = A P + P A^T + W"
        W = "noise.process" if spec.plant.G is None else "G noise.process G^T"
        R = "where R is noise.measurement" if spec.sensors is None else f"with that sensor's {matrices} and noise R"
        update = f"L = P C^T inv(C P C^T + R), {jump} and P+ = (I - L C) P"
        return f"{flow} and {riccati}, from P = P0, where W is {W}; at a sample {update}, {R}"


def method_of(spec: Problem) -> Method:
    return Kalman(spec) if spec.is_kalman else Fixed(spec)
