"""A sixth kind, made by the recipe in docs/architecture.md: x(k+1) = A x(k), with samples y = C x that may be lost."""

import itertools
from typing import Literal

import numpy as np
from pydantic import model_validator

from obsdesign.kernel.clocks import Clock
from obsdesign.kernel.system import PROCESS, Bounded, ErrorSystem, Jump, Linear, Mode, WhiteNoise
from obsdesign.kinds.base import Diagnosis, Types
from obsdesign.kinds.by_error_system import ErrorSystemKind, SystemCertificate, SystemGuarantee
from obsdesign.model.section import Section, expect_shape
from obsdesign.model.spec import Axis, Goal, Scenario, Spec, StatePlant
from obsdesign.model.values import Columns, Count, NotNegative, PositiveTime, Rows
from obsdesign.simulation.arc import Recorder
from obsdesign.simulation.linear import LinearObserver, Trigger, correction


class Plant(StatePlant):
    C: Rows
    dt: PositiveTime


class Timing(Section):
    max_dropouts: Count = 0


class Gains(Section):
    L: Columns


class Inputs(Section):
    """Of the noise, the variance of w in each state and of v in each output. Of the bounds, their largest sizes."""

    process: NotNegative
    measurement: NotNegative


class Lossy(Spec):
    kind: Literal["lossy"] = "lossy"
    plant: Plant
    timing: Timing = Timing()
    goal: Goal = Goal()
    noise: Inputs | None = None
    bounds: Inputs | None = None
    gains: Gains | None = None
    simulation: Scenario | None = None

    @model_validator(mode="after")
    def _shapes(self):
        states = (len(self.plant.A), "state")
        expect_shape("plant.C", self.plant.C, None, states)
        expect_shape("gains.L", self.gains and self.gains.L, states, (len(self.plant.C), "output"))
        return self

    @property
    def counts(self):
        """The steps from one delivered sample to the next."""
        return range(1, self.timing.max_dropouts + 2)

    @property
    def time_scale(self):
        return self.counts[-1] * self.plant.dt

    @property
    def limit_axis(self):
        return Axis("longest gap", self.time_scale, self.plant.dt)

    def at_limit(self, value, sensor=None):
        return self.replace(max_dropouts=max(int(value / self.plant.dt), 1) - 1)


class LossyKind(ErrorSystemKind):
    name = "lossy"
    types = Types(Lossy, Gains, SystemCertificate, SystemGuarantee)

    def update_law(self, spec, gains):
        return "at each step xhat+ = A xhat; at a sample xhat+ = xhat + L (y - C xhat)"

    def diagnose(self, spec):
        return Diagnosis([f"samples are at most {spec.counts[-1]} steps apart"])

    def error_system(self, spec, gains, arithmetic):
        plant, (p, n), noise, bounds = spec.plant, spec.plant.C.shape, spec.noise, spec.bounds
        sizes = bounds and {PROCESS: np.full(n, bounds.process), "sample": np.full(p, bounds.measurement)}
        return ErrorSystem(
            arithmetic,
            modes={None: Mode(arithmetic.lift(plant.A))},
            clocks=[Clock(name="sample", gaps=[(plant.dt, spec.time_scale)], dt=plant.dt)],
            jumps=[Jump("sample", Linear(arithmetic.minus_product(np.eye(n), gains.L, plant.C), gains.L))],
            noise=noise and WhiteNoise(noise.process * np.eye(n), {"sample": noise.measurement * np.eye(p)}),
            bounds=bounds and Bounded(np.eye(n), sizes),
        )

    def observer(self, spec, gains):
        """A row is one step, marked in the last channel, with the sample if it arrived."""
        (A, C), (p, n) = (spec.plant.A, spec.plant.C), spec.plant.C.shape
        states, sample = np.arange(n), Trigger(tuple(range(p + 1)))
        return LinearObserver(
            channels=(*(f"y{i + 1}" for i in range(p)), "step"),
            estimates=spec.state_names,
            generators=(np.zeros((n, n)),),
            corrections=(
                correction(Trigger((p,)), states, (states, A - np.eye(n))),
                correction(sample, states, (states, -gains.L @ C @ A), (n + np.arange(p), gains.L)),
            ),
            timers={"sample": [(k * spec.plant.dt,) * 2 for k in spec.counts]},
            triggers={"sample": sample},
            outputs=np.vstack([C, np.zeros(n)]),
        )

    def simulate(self, spec, gains, trial):
        plant, observer, recorder = spec.plant, self.observer(spec, gains), Recorder()
        x, estimate = trial.start(None if trial.nominal else spec.simulation, len(plant.A))
        gaps = trial.gaps(observer.timers["sample"], np.random.default_rng(trial.seed))
        arrivals = (arrives for gap in gaps for arrives in [False] * (round(gap / plant.dt) - 1) + [True])
        state = observer.start(estimate)
        recorder.add(0.0, x, estimate)
        for time in trial.times(itertools.repeat(plant.dt)):
            x, arrives = plant.A @ x, next(arrivals)
            state = observer.update(state, np.append(plant.C @ x * (1 if arrives else np.nan), 1))
            recorder.jumps += 1
            recorder.add(time, x, observer.estimate(state))
        return [recorder.arc(spec.state_names)]


KIND = LossyKind()
