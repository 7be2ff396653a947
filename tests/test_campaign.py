"""A quick slice of the soundness campaign, and proof that its attacks can succeed."""

import dataclasses

import numpy as np
import pytest
from soundness.oracles import attack
from soundness.trial import replay, run
from support import FROZEN, solved

import obsdesign
from obsdesign.model.outcome import Counterexample

NAMES = ["sporadic", "sampled-network", "intermittent-network", "hybrid", "hybrid-flow-jump", "switched"]


@pytest.mark.parametrize("number", [*range(30), 1725])  # the last has a gain near 1e6
def test_one_problem_of_each_kind_and_family_has_no_fault(number):
    outcome = run(0, 3.0, number)
    assert outcome.faults == []
    assert outcome.verdict in ("proven", "refuted", "undecided")


@pytest.mark.parametrize("name", NAMES)
def test_the_attack_passes_a_true_claim_and_breaks_false_ones(name):
    file, rng = obsdesign.load(FROZEN / f"{name}.gains.yaml"), np.random.default_rng(0)
    rate, overshoot = file.guarantee.decay_rate, file.guarantee.overshoot
    assert attack(file.spec, file.gains, rate, overshoot, rng) is None
    assert "rate" in attack(file.spec, file.gains, 30 * rate, overshoot, rng)
    assert "envelope" in attack(file.spec, file.gains, rate, 0.2, rng)


def test_the_replay_passes_a_true_witness_and_rejects_false_ones():
    result, rng = solved("tracker-jitter"), np.random.default_rng(0)
    assert replay(result, 0.0, rng) is None
    harmless = dataclasses.replace(result, counterexample=Counterexample(gaps=(1.0,), decay_rate=-0.3))
    assert "dies out" in replay(harmless, 0.0, rng)
    outside = dataclasses.replace(result, counterexample=Counterexample(gaps=(9.0,), decay_rate=-0.3))
    assert "admissible" in replay(outside, 0.0, rng)
