"""The recipe for adding a kind: the folder tests/lossy and one line in the registry make the commands work."""

import dataclasses
import math
import sys
from pathlib import Path

import lossy
import numpy as np
import pytest
from lossy import Lossy
from scipy.linalg import expm

import obsdesign
from obsdesign import kinds
from obsdesign.kernel import claims, peaks
from obsdesign.kernel.arithmetic.doubles import Doubles
from obsdesign.kernel.clocks import Clock
from obsdesign.kernel.system import PROCESS, Bounded, ErrorSystem, Jump, Linear, Mode, WhiteNoise
from obsdesign.kinds.by_error_system import SystemCertificate
from obsdesign.numerics.floats import FLOAT
from obsdesign.numerics.search import Aim, Search
from obsdesign.search.objectives import Peak, StandardDeviation
from obsdesign.search.timings import timings_of
from obsdesign.search.worst import findings
from obsdesign.synthesis.systems import storages


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(kinds.KINDS, "lossy", "lossy")
    monkeypatch.setitem(sys.modules, "obsdesign.kinds.lossy", lossy)


def doubling(dropouts):
    """After k steps the error is 2ᵏ / 10 times as large, so three steps are safe and four are not."""
    return Lossy(plant={"A": 2, "C": 1, "dt": 1}, max_dropouts=dropouts, gains={"L": 0.9})


def test_design_save_verify_and_simulate(cli):
    Path("rig.yaml").write_text(cli("init", "lossy").stdout)
    assert cli("design", "rig.yaml").exit_code == 0
    stored = obsdesign.load("rig.gains.yaml")
    A, C, L, P = stored.spec.plant.A, stored.spec.plant.C, stored.gains.L, stored.certificate.decay.P
    for k in (1, 2, 3):
        M = (np.eye(2) - L @ C) @ np.linalg.matrix_power(A, k) * math.exp(0.2 * 0.5 * k)
        assert np.linalg.eigvalsh(P - M.T @ P @ M)[0] > 0
    for rigorous in (False, True):
        result = obsdesign.verify(stored, rigorous=rigorous)
        assert (result.verdict, result.details["simulations"]) == ("proven", 4) and result.guarantee.decay_rate >= 0.2
    summary = obsdesign.simulate(stored, runs=5).details["simulation"]
    assert summary["runs_outside_envelope"] == 0 and summary["final_error"] < 0.1 * summary["initial_error"]
    wrong = SystemCertificate(decay={"states": [0, 1], "P": np.eye(2)})
    assert obsdesign.verify(dataclasses.replace(stored, certificate=wrong)).verdict == "undecided"


def test_it_gets_standard_deviations_and_peaks_from_its_error_system_alone(tmp_path):
    """A random walk with the gain 1/2, whose samples may be three steps apart.

    Just before a sample, the variance settles at (3 q + r / 4) / (3 / 4), and the error at (3 w + v / 2) / (1 / 2).
    """
    inputs = {"noise": {"process": 0.2, "measurement": 2.0}, "bounds": {"process": 0.1, "measurement": 0.5}}
    spec = Lossy(plant={"A": 1, "C": 1, "dt": 1}, max_dropouts=2, gains={"L": 0.5}, **inputs)
    result = obsdesign.verify(spec)
    assert result.verdict == "proven", result.reason
    assert 0 < result.guarantee.decay_rate < math.log(2) / 3
    for figure, true in ((result.guarantee.std, math.sqrt(1.1 / 0.75)), (result.guarantee.peak, 1.1)):
        assert true <= figure["x1"] <= 1.1 * true
    found = result.details["accuracy"]
    assert (found["worst_found"]["x1"], found["peak_found"]["x1"]) == pytest.approx((math.sqrt(1.1 / 0.75), 1.1), 1e-3)

    result.save(tmp_path / "walk.gains.yaml")
    stored = obsdesign.load(tmp_path / "walk.gains.yaml")
    assert obsdesign.verify(stored, rigorous=True).verdict == "proven"
    for key, true in (("std", math.sqrt(1.1 / 0.75)), ("peak", 1.1)):
        forged = stored.guarantee.model_copy(update={key: {"x1": 0.999 * true}})
        assert "but its certificate gives" in obsdesign.verify(dataclasses.replace(stored, guarantee=forged)).reason


@pytest.mark.parametrize("dt", [None, 0.05])
def test_storages_are_found_for_several_clocks_and_jumps_that_are_no_output_injection(dt):
    """The second jump also turns the error, which no I − L C with one output does."""
    A = np.array([[0.0, 1.0], [-1.0, -0.2]])
    updates = {
        "first": (np.array([[0.4, 0.0], [-0.3, 1.0]]), np.array([[0.6], [0.3]])),
        "second": (np.array([[0.8, 0.2], [-0.2, 0.6]]), np.array([[0.1], [0.4]])),
    }

    def system(arithmetic):
        return ErrorSystem(
            arithmetic,
            modes={None: Mode(arithmetic.lift(A if dt is None else expm(A * dt)))},
            clocks=[Clock(name=name, gaps=[(0.2, 0.3)], dt=dt) for name in updates],
            jumps=[Jump(name, Linear(arithmetic.lift(J), D)) for name, (J, D) in updates.items()],
            noise=WhiteNoise(0.1 * np.eye(2), dict.fromkeys(updates, np.eye(1))),
            bounds=Bounded(np.eye(2), {PROCESS: np.full(2, 0.1), **dict.fromkeys(updates, np.ones(1))}),
        )

    decay, std, peak = storages(system(FLOAT), Aim(0.3), Search())
    checked = system(Doubles())
    assert claims.overshoot(checked, decay.decay_storage(checked.clocks), decay.decay_rate) < 10
    assert decay.decay_rate >= 0.3
    bounds = {
        StandardDeviation(): np.min([claims.variances(checked, x.variance_storage(checked.clocks)) for x in std], 0)
        ** 0.5,
        Peak(): np.min([peaks.peaks(checked, own.in_kernel(checked.clocks)) for own in peak], 0),
    }
    for objective, bound in bounds.items():
        found = np.array([own.value for own in findings([timings_of(system, objective)], objective, Search())])
        assert (found <= bound).all() and (bound <= 2 * found).all()


def test_too_many_losses_are_refuted_and_the_simulation_shows_it():
    assert obsdesign.verify(doubling(2)).verdict == "proven"
    result = obsdesign.simulate(doubling(3), duration=8)
    assert (result.verdict, result.counterexample.gaps) == ("refuted", (4,))
    assert result.counterexample.decay_rate == pytest.approx(-math.log(1.6) / 4)
    assert result.arcs[0].error_norm[-1] == pytest.approx(1.6**2)


def test_the_limit_is_four_steps():
    found = obsdesign.limit(doubling(1)).limit
    assert 3.99 < found.proven < 4 <= found.refuted < 4.01


def test_gains_must_fit():
    with pytest.raises(obsdesign.InputError, match=r"gains\.L has 2 rows for 1 state"):
        doubling(1).with_gains({"L": [[1], [2]]})
