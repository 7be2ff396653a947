"""The oracle for discrete plants, losses, peaks and forced zeros finds false claims, and forgeries of them fail."""

import numpy as np
import pytest
from soundness import forgery, inexact
from soundness.trial import falsehood, replay, run

import obsdesign

# With L = 1 a sample leaves only its own error, and each step adds one more disturbance.
WALK = {
    "kind": "sporadic",
    "plant": {"A": [[1.0]], "C": [[1.0]], "dt": 0.1},
    "timing": {"interval": [0.1, 0.2], "losses": {"at_most": 1, "in_any": 4}},
    "noise": {"process": [[1.0]], "measurement": [[5.0]]},
    "bounds": {"process": [1.0], "measurement": [0.5]},
}
EXACT, HALF = {"L": [[1.0]]}, {"L": [[0.5]]}
PATIENT = 30.0  # seconds: no verdict in these tests should depend on the machine's speed


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("changes", "gains", "std", "peak"),
    [
        ({}, EXACT, 3.0, 4.5),
        ({"timing": WALK["timing"] | {"max_delay": 0.35}}, EXACT, 12**0.5, 7.5),
        ({"timing": {"interval": [0.1, 0.1]}}, EXACT | {"holdoff": {"sample": 0.3}}, 8**0.5, 3.5),
        ({"plant": {"A": [[0.0]], "C": [[1.0]], "G": [[2.0]]}}, EXACT, 6.6**0.5, 1.3),
        (
            {"plant": WALK["plant"] | {"tolerance": {"A": [[0.5]], "C": [[1.0]]}}, "bounds": {"state": [2.0]}},
            EXACT,
            3.0,
            6.0,
        ),
    ],
)
def test_the_oracle_finds_a_known_deviation_and_peak(changes, gains, std, peak, rng):
    found = [inexact.worst(WALK | changes, gains, figure, 1.0, rng, 10)[0][0] for figure in inexact.FIGURES]
    assert found == pytest.approx([std, peak])


def test_the_oracle_finds_the_rate_under_a_rule_for_losses(rng):
    assert inexact.slowest_rate(WALK, HALF, rng)[0] == pytest.approx(3 * np.log(2) / 0.8, rel=1e-5)


@pytest.mark.parametrize(
    ("figures", "keys", "word"),
    [
        ({}, {}, "None"),
        ({"peak": {"x1": 6.0}}, {}, "peak"),
        ({"std": {"x1": 2.0}}, {}, "std"),
        ({"decay_rate": 2.7}, {}, "rate"),
        ({"overshoot": 1.4}, {}, "envelope"),
        ({}, {"gain_pattern": [[0.0]]}, "gain_pattern"),
    ],
)
def test_the_attack_passes_a_true_claim_and_breaks_false_ones(figures, keys, word, rng):
    guarantee = {"decay_rate": 1.0, "overshoot": 2.0, "std": {"x1": 3.0}, "peak": {"x1": 7.0}} | figures
    assert word in str(falsehood({"spec": WALK | keys, "gains": HALF, "guarantee": guarantee}, rng))


@pytest.mark.parametrize(
    ("gaps", "lost", "fault"),
    [
        ([0.2, 0.2, 0.4], [0, 0, 1], "None"),
        ([0.2, 0.2, 0.3], [0, 0, 1], "only"),
        ([0.2, 0.4], [0, 1], "admissible"),
        ([0.15, 0.2, 0.4], [0, 0, 1], "admissible"),
        ([0.2, 0.2, 0.4], [0, 1, 1], "not legal"),
    ],
)
def test_the_replay_rejects_false_witnesses(gaps, lost, fault, rng):
    witness = {"gaps": gaps, "lost": lost, "states": ["x1"], "peak": 4.5, "time": sum(gaps)}
    verdict = {"reason": "", "gains": EXACT, "counterexample": witness}
    assert fault in str(replay(WALK | {"goal": {"peak": {"x1": 4.4}}}, verdict, 0.0, rng))


@pytest.mark.parametrize(("number", "verdict"), [(6, "refuted")])
def test_a_problem_is_decided_and_stands_its_attacks(number, verdict):
    outcome = run(0, PATIENT, number, inexact=True)
    assert (outcome.verdict, outcome.faults, outcome.doubts) == (verdict, [], [])


def test_no_forgery_of_a_peak_passes(rng):
    spec = {key: value for key, value in WALK.items() if key != "noise"} | {"gains": HALF}
    batch = forgery.forge_from(obsdesign.verify(spec, time_limit=PATIENT).gain_file().as_dict(), rng, 0.2, 10)
    assert (batch.crashes, [x.fault for x in batch.attempts]) == ([], [None] * 10)
    assert sum(x.claim.startswith("peak") and x.verdict != "bad input" for x in batch.attempts) >= 6
