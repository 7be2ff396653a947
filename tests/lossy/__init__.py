"""A sixth kind, made by the recipe in docs/architecture.md: x(k+1) = A x(k), with samples y = C x that may be lost."""

import functools
import itertools
from dataclasses import replace
from typing import Literal

import numpy as np
from flint import arb
from pydantic import model_validator

from obsdesign.kernel.arithmetic.scalars import times, upper
from obsdesign.kernel.gap_maps.graph import Graph, Prover
from obsdesign.kernel.gap_maps.steps import flow_map
from obsdesign.kinds.base import Diagnosis, Kind, Timings, Types
from obsdesign.model.outcome import Guarantee
from obsdesign.model.section import Section, expect_shape
from obsdesign.model.spec import Axis, Goal, Scenario, Spec, StatePlant
from obsdesign.model.values import Columns, Count, PositiveTime, Rows, Square
from obsdesign.search.timings import Paths
from obsdesign.simulation.arc import Recorder
from obsdesign.simulation.linear import LinearObserver, Trigger, correction


class Plant(StatePlant):
    C: Rows
    dt: PositiveTime


class Timing(Section):
    max_dropouts: Count = 0


class Gains(Section):
    L: Columns


class Certificate(Section):
    P: Square


class Lossy(Spec):
    kind: Literal["lossy"] = "lossy"
    plant: Plant
    timing: Timing = Timing()
    goal: Goal = Goal()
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


class LossyKind(Kind):
    name = "lossy"
    types = Types(Lossy, Gains, Certificate)

    def update_law(self, spec, gains):
        return "at each step xhat+ = A xhat; at a sample xhat+ = xhat + L (y - C xhat)"

    def timings(self, spec, gains, objective):
        return Timings([Paths(functools.partial(self.graph, spec, gains), spec.time_scale)])

    def diagnose(self, spec):
        return Diagnosis([f"samples are at most {spec.counts[-1]} steps apart"])

    def graph(self, spec, gains, arithmetic):
        plant, identity = spec.plant, np.eye(len(spec.plant.A))
        edge = flow_map(
            plant.A,
            plant.dt,
            spec.time_scale,
            arithmetic,
            arithmetic.minus_product(identity, gains.L, plant.C),
            plant.dt,
        )
        waiting = replace(edge, left=arithmetic.lift(identity), low=0.0)
        return Graph.loops([edge], between=[waiting])

    def check(self, spec, gains, certificate, rate, arithmetic):
        prover = Prover(arithmetic.metric(certificate.P, "certificate.P", len(spec.plant.A)), rate, arithmetic)
        prover.prove(graph := self.graph(spec, gains, arithmetic))
        held = upper((arb(rate) * spec.plant.dt).exp())  # the error stands still between steps, and the bound does not
        return Guarantee.of(rate, times(prover.overshoot(graph), held))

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
