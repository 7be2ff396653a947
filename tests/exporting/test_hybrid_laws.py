"""Exported hybrid observers, which use quadrature, against the library's, which integrates the equations."""

import functools

import numpy as np
import pytest
from generated import languages
from support import CONFIGS

import obsdesign
from obsdesign import Hybrid, InputError
from obsdesign.exporting import targets
from obsdesign.exporting.subject import Subject
from obsdesign.kinds.hybrid import KIND
from obsdesign.model.spec import signal
from obsdesign.simulation.schedules import Trial

SHIPPED = [path.name for path in sorted((CONFIGS / "gains").iterdir()) if "\nkind: hybrid\n" in path.read_text("utf-8")]
WEIGHTS = {"Rc": [[0.5, 0.2], [0.2, 1]], "weight_slope": [[3, -1], [-1, 2]], "lambda": 2.0}


def shipped(name):
    return obsdesign.load(CONFIGS / "gains" / name)


def planted(method, gains, seen=2, unseen=2, coupling=0.0):
    """A plant in a random basis, with two outputs in flows if they reveal anything, and three at jumps."""
    rng, n = np.random.default_rng(4), seen + unseen
    (F, J), Hc, Hd = 0.6 * rng.standard_normal((2, n, n)), rng.standard_normal((2, n)), rng.standard_normal((3, n))
    F[:seen, seen:] *= coupling
    Hc[:, seen:] = 0
    D = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n)
    V = np.linalg.inv(D)
    plant = {"F": D @ F @ V, "J": D @ J @ V, "Hd": Hd} | ({"Hc": Hc @ V} if seen else {})
    gains = {key: rng.standard_normal(x) if isinstance(x, tuple) else x for key, x in gains.items()}
    gains |= {"D_o": D[:, :seen], "D_no": D[:, seen:]} if method != "kalman" and seen and unseen else {}
    return unproven(Hybrid(plant=plant, interval=(0.5, 1), method=method, gains=gains))


def unproven(spec):
    other = shipped("hidden-oscillator-kalman.gains.yaml")
    return obsdesign.GainFile(spec.replace(gains=None), spec.gains, other.certificate, other.guarantee)


def with_lambda(forgetting):
    file = shipped("hidden-oscillator-kalman.gains.yaml")
    return unproven(file.spec.with_gains(file.gains.as_dict() | {"lambda": forgetting}))


STEPS = [{"up_to": 0.6, "L": [[0.3, 0, -0.2], [0.1, 0.2, 0]]}, {"up_to": 1, "L": [[0, 0.1, 0.2], [-0.3, 0, 0.1]]}]
FILTER = {"gamma": 0.4, "A": (5, 5), "B_d": (5, 3)}
PLANTED = {
    "kalman, full weights": lambda: planted(
        "kalman", WEIGHTS | {"gamma": 0.7, "P0": np.eye(4) + 0.5, "Rd": np.diag([1, 2, 3]) + 0.8}
    ),
    "kalman, no flow output": lambda: planted("kalman", {"gamma": 0.7, "lambda": 0.0}, seen=0),
    "kalman, large lambda": lambda: with_lambda(10.0),
    "decomposition, steps": lambda: planted(
        "decomposition", WEIGHTS | {"P0": [[2, 1], [1, 3]], "K_no": (2, 2), "L_d_no": STEPS}
    ),
    "decomposition, all hidden": lambda: planted("decomposition", {"L_d_no": STEPS}, seen=0),
    "kkl, extra states": lambda: planted("kkl", WEIGHTS | FILTER | {"B_o": (5, 2), "T0": (5, 3)}, unseen=3),
    "kkl, no T0": lambda: planted("kkl", WEIGHTS | FILTER | {"B_o": (5, 2)}),
    "kkl, all hidden": lambda: planted("kkl", FILTER | {"T0": (5, 2)}, seen=0),
    "kkl, none hidden": lambda: planted("kkl", WEIGHTS | FILTER | {"B_o": (5, 2)}, unseen=0),
}


@pytest.fixture
def unjudged(monkeypatch):
    """Export without the proof, which takes seconds and which `regress` repeats for the shipped files."""

    def export(file, target, output):
        paths = targets.paths_of(target, output)
        for path, text in zip(
            paths, targets.contents_of(Subject(file, "proven", ""), target, paths, None), strict=True
        ):
            path.write_bytes(text)

    monkeypatch.setattr(obsdesign, "export", export)


def simulated_rows(file):
    spec, plant, n = file.spec, file.spec.plant, len(file.spec.plant.F)
    passive = spec.replace(method="flow-jump", lmi=None, gains={"method": "flow-jump"})
    arc = KIND.simulate(passive, passive.gains, Trial(2.3 * spec.time_scale, points=6))[0]
    texts = spec.simulation.input if spec.simulation else None
    u_c, steps = signal(("input",), texts or ["0"] * n, spec.formula_names()), []
    for k in range(1, len(arc.t)):
        x, jumped = arc.state[k], arc.j[k] > arc.j[k - 1]
        y_c, y_d = plant.flow_output @ x, plant.jump_output @ arc.state[k - 1] * (1 if jumped else np.nan)
        row = np.concatenate([y_c, y_d, [jumped], u_c(arc.t[k], np.append(x, y_c)), np.full(n, np.nan)])
        steps.append((arc.t[k] - arc.t[k - 1], row))
    assert arc.j[-1] >= 2
    return steps


def random_rows(file):
    plant, rng, steps = file.spec.plant, np.random.default_rng(1), []
    first, marker = len(plant.flow_output), plant.channels.index("jump")
    for k in range(8):
        row = rng.standard_normal(len(plant.channels))
        row[rng.random(len(row)) < 0.3] = np.nan
        if k % 2 == 0:
            row[first:marker], row[marker] = np.nan, 0
        steps.append((file.spec.time_scale * rng.uniform(0, 0.7) * (k != 4), row))
    return steps


@functools.cache
def case(name):
    """The file, the start, the steps, and the library's estimates in each log."""
    file = PLANTED[name]() if name in PLANTED else shipped(name)
    logs = [random_rows(file)] if name in PLANTED else [simulated_rows(file), random_rows(file)]
    observer, start = KIND.observer(file.spec, file.gains), np.linspace(1, -2, len(file.spec.plant.F))
    state, expected = observer.start(start), [[] for _ in logs]
    for log, estimates in zip(logs, expected, strict=True):
        for dt, row in log:
            state = observer.update(observer.flow(state, dt), row)
            estimates.append(observer.estimate(state))
    return file, start, [step for log in logs for step in log], expected


@languages
@pytest.mark.parametrize("name", [*SHIPPED, *PLANTED])
def test_matches_the_library(name, run, unjudged, tmp_path):
    file, start, steps, expected = case(name)
    statuses, estimates = run(file, tmp_path, start, steps)
    assert min(statuses) >= 0
    for ours, theirs in zip(np.split(estimates, [len(expected[0])]), expected, strict=False):
        assert (np.abs(ours - theirs) <= 1e-9 * np.abs(theirs).max(axis=0)).all()


@languages
def test_a_step_too_long_or_a_gain_that_overflows_changes_nothing(run, unjudged, tmp_path):
    # The hidden part of the factor grows by exp(40 t / 2), and overflows while the estimate is still finite.
    quiet = np.full(10, np.nan)
    steps = [(1e4, quiet), (40.0, quiet), (0.3, quiet)]
    statuses, estimates = run(with_lambda(40.0), tmp_path, [0, 0, 1, 0], steps)
    assert max(statuses[:2]) < 0 == statuses[2]
    assert estimates == pytest.approx(np.array([[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, np.cos(0.6), np.sin(0.6)]]))


@languages
def test_a_constant_is_found_by_least_squares_with_forgetting(run, unjudged, tmp_path):
    plant = {"F": [[0]], "J": [[1]], "Hc": [[1]]}
    file = unproven(Hybrid(plant=plant, interval=1, method="kalman", gains={"lambda": 2, "gamma": 1}))
    row = [3, 0, np.nan, np.nan]
    prior, gathered = np.exp(-1.4), (1 - np.exp(-1.4)) / 2
    estimates = run(file, tmp_path, [1], [(0, row), (0.7, row)])[1]
    assert estimates[-1] == pytest.approx((prior + 3 * gathered) / (prior + gathered), rel=1e-14)


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        (lambda: planted("decomposition", WEIGHTS, coupling=1e-4), "only roughly"),
        (lambda: with_lambda(1e7), "substeps"),
    ],
)
def test_what_the_code_would_not_follow_is_refused(file, reason, unjudged, tmp_path):
    with pytest.raises(InputError, match=reason):
        obsdesign.export(file(), "c", tmp_path / "rig.c")
