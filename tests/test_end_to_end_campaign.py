"""The end-to-end campaign finds nothing in the product, and finds each kind of fault that is planted in it."""

import itertools
from decimal import Decimal

import numpy as np
import pytest
from end_to_end import sporadic_problems, trial
from end_to_end.sporadic_attack import SporadicAttack
from end_to_end.timings import Rule
from generated import needs_compiler

import obsdesign
from obsdesign.kernel import rules
from obsdesign.simulation.coverage import GapWatch

pytestmark = needs_compiler
PATIENT = 30.0


@pytest.mark.parametrize(
    ("family", "number"),
    [*(("sporadic", k) for k in range(6)), ("ties", 0), ("intermittent-network", 0), ("hybrid", 0), ("guards", 0)],
)
def test_the_running_observer_keeps_its_claims(family, number):
    outcome = trial.run(0, PATIENT, number, family)
    assert (outcome.verdict, outcome.faults) == ("proven", [])


@pytest.fixture(scope="module")
def cart():
    timing = {"interval": [0.1, 0.1], "max_delay": 0.1, "losses": {"at_most": 1, "in_any": 5}}
    sensor = sporadic_problems.Sensor("y", np.eye(2)[:1], timing, noise=0.1, bound=0.1)
    A, G = np.eye(2, k=1), np.eye(2)[:, 1:]
    model = sporadic_problems.Model(A, G, G, [sensor], noise=10.0, bound=10.0, initial=100 * np.eye(2))
    return model, obsdesign.design(model.spec())


def faults(cart, folder, **claims):
    attack = SporadicAttack(*cart, folder, np.random.default_rng(0))
    attack.guarantee = attack.guarantee.model_copy(update=claims)
    return " ".join(attack.faults())


def test_it_finds_each_figure_that_is_too_good(cart, tmp_path):
    guarantee = cart[1].guarantee
    halved = {key: {state: x / 2 for state, x in getattr(guarantee, key).items()} for key in ("std", "peak")}
    found = faults(cart, tmp_path, decay_rate=3 * guarantee.decay_rate, warm_up=0.0, **halved)
    for words in ("from a start of size 1", "the standard deviation is", "after the warm-up", "in run, the true error"):
        assert words in found


def test_it_finds_an_illegal_log_that_is_covered(cart, tmp_path, monkeypatch):
    monkeypatch.setattr(GapWatch, "_judge_gaps", lambda self, timer, events: self._last.update({timer: events[-1][0]}))
    monkeypatch.setattr(GapWatch, "_judge_wait", lambda *_, **__: None)
    assert "to be covered" in faults(cart, tmp_path)


def test_it_finds_a_proof_that_forgets_ties(monkeypatch):
    monkeypatch.setattr(rules, "can_tie", lambda *_: False)
    assert any("above the proven" in fault for k in (2, 4) for fault in trial.run(1, PATIENT, k, "ties").faults)


def test_legal_gaps_keep_to_a_rule_for_losses():
    rule = Rule([(Decimal(k), Decimal(k)) for k in (1, 2, 3)], window=6)
    for seed in range(20):
        gaps = itertools.islice(rule.legal_gaps(np.random.default_rng(seed)), 50)
        lost = [flag for gap in gaps for flag in [1] * (int(gap) - 1) + [0]]
        assert np.convolve(lost, np.ones(6)).max() <= 2
