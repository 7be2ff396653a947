"""Exported guard and signature observers against the library: estimates and locations."""

import functools
import runpy
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from generated import DRIVER, build, feed, needs_compiler
from support import CONFIGS

import obsdesign
from obsdesign.kinds.switched import simulate as simulation
from obsdesign.kinds.switched.observer import observer
from obsdesign.simulation.schedules import Trial

DURATIONS = {"tank": 8, "driveline": 3.7, "noisy-motor": 14}


def wide_sensor():
    """More outputs than states and inputs, so that the ramp needs more room than z. One switch is silent."""
    modes = {name: {"A": [[-k]], "B": [[k * k]], "C": [[1], [2], [-k]]} for name, k in (("a", 1), ("b", 2), ("c", 3))}
    arcs = [{"from": "a", "to": "b", "output": "up"}, {"from": "a", "to": "c", "output": "up"}]
    arcs += [{"from": "b", "to": "a"}, {"from": "c", "to": "a", "output": "down"}]
    detection = {"delay": 0.1, "threshold": 0.01, "state_bound": 4, "input_bound": 1, "error_bound": 3}
    return obsdesign.design(
        {"kind": "switched", "modes": modes, "transitions": arcs, "timing": {"min_dwell": 2}, "detection": detection}
    )


@functools.cache
def case(name):
    return wide_sensor() if name == "wide" else obsdesign.verify(CONFIGS / "gains" / f"{name}.gains.yaml")


def simulated_log(name):
    """The rows that the simulation gives to its observer."""
    spec, gains = case(name).spec, case(name).gains
    run, times, rows = simulation._Run(spec, gains, Trial(duration=DURATIONS[name])), [], []
    update = run.observer.update

    def recording(state, row):
        times.append(run.now)
        rows.append(row)
        return update(state, row)

    with mock.patch.object(run.observer, "update", recording):
        run.arc()
    return list(zip(np.diff(times, prepend=0), rows, strict=True))


def random_log(name):
    """Stretches of the true outputs of any mode, with any labels, missing values and repeated times."""
    spec, rng = case(name).spec, np.random.default_rng(0)
    labels = observer(spec, case(name).gains).labels["event"]
    scale, x, steps = spec.delay(case(name).gains) or 1.0, np.zeros(spec.sizes[0]), []
    for _ in range(25):
        mode, u = rng.choice(list(spec.modes)), rng.standard_normal(spec.sizes[2])
        noise, lost = rng.choice([0, 0, 1]), rng.choice([0, 0, 0.4])
        for k in range(20):
            dt = scale * rng.uniform(0, 0.2) * (rng.random() > 0.05)
            joint = np.pad(np.hstack([spec.modes[mode].A, spec.B(mode)]), ((0, len(u)), (0, 0)))
            x = scipy.linalg.expm(joint * dt * (k > 0))[: len(x)] @ np.append(x, u)
            row = np.append(spec.modes[mode].C @ x + noise * rng.standard_normal(spec.sizes[1]), u)
            row[rng.random(len(row)) < lost] = np.nan
            label = rng.integers(len(labels)) if labels and rng.random() < (0.03 if k else 0.6) else np.nan
            steps.append((dt * (k > 0), np.append(row, label)))
    return steps


@functools.cache
def expected(name, log):
    steps, law = log(name), observer(case(name).spec, case(name).gains)
    start = np.linspace(0.1, 0.2, len(law.estimates))
    state, table = law.start(start), []
    for dt, row in steps:
        state = law.update(law.flow(state, dt), row)
        table.append([*law.estimate(state), state.location])
    return start, steps, np.array(table)


def in_c(result, folder):
    obsdesign.export(result, "c", folder / "rig.c")
    build(folder, DRIVER.replace(r'printf("\n");', r'printf(" %d\n", state.location);'))

    def run(start, steps):
        table = feed(folder, [*start, *(x for dt, row in steps for x in (dt, *row))])
        assert table[:, 0].min() >= 0
        return table[:, 1:]

    return run


def in_python(result, folder):
    obsdesign.export(result, "python", folder / "rig.py")

    def run(start, steps):
        exported = runpy.run_path(str(folder / "rig.py"))["Observer"](start)
        return np.array([[*exported.step(dt, row), exported.location] for dt, row in steps])

    return run


@pytest.mark.parametrize("language", [pytest.param(in_c, marks=needs_compiler), in_python])
@pytest.mark.parametrize("name", [*DURATIONS, "wide"])
def test_matches_the_library(name, language, tmp_path):
    run = language(case(name), tmp_path)
    for log in (random_log, simulated_log) if name in DURATIONS else (random_log,):
        start, steps, table = expected(name, log)
        found = run(start, steps)
        assert np.count_nonzero(np.diff(table[:, -1])) >= 2
        assert (found[:, -1] == table[:, -1]).all()
        assert (np.abs(found - table) <= 1e-9 * np.abs(table).max(axis=0)).all()
