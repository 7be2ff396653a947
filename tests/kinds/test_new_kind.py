"""The recipe for adding a kind: the folder tests/lossy and one line in the registry make the commands work."""

import dataclasses
import math
import sys
from pathlib import Path

import lossy
import numpy as np
import pytest
from lossy import Certificate, Lossy

import obsdesign
from obsdesign import kinds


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
    A, C, L, P = stored.spec.plant.A, stored.spec.plant.C, stored.gains.L, stored.certificate.P
    for k in (1, 2, 3):
        M = (np.eye(2) - L @ C) @ np.linalg.matrix_power(A, k) * math.exp(0.2 * 0.5 * k)
        assert np.linalg.eigvalsh(P - M.T @ P @ M)[0] > 0
    for rigorous in (False, True):
        result = obsdesign.verify(stored, rigorous=rigorous)
        assert (result.verdict, result.guarantee.decay_rate, result.details["simulations"]) == ("proven", 0.2, 4)
    summary = obsdesign.simulate(stored, runs=5).details["simulation"]
    assert summary["runs_outside_envelope"] == 0 and summary["final_error"] < 0.1 * summary["initial_error"]
    assert obsdesign.verify(dataclasses.replace(stored, certificate=Certificate(P=np.eye(2)))).verdict == "undecided"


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
