"""A stored assumption suffices if it is at least as strong as the one that the certificate needs."""

import dataclasses

import pytest
from support import CONFIGS

import obsdesign
from obsdesign.model.assumptions import implied

KNOWN = "t counts from when the mode is known for good, which takes at most {}"
REST = "the plant does not come to rest in {} before the mode is known"
DELAY = "each switch is detected, and rightly, within {}"
BOUNDS = "|x| <= {} at all times"
SAMPLES = (
    "the samples stand for all timings and initial errors: "
    "the observability Gramian on {} runs of 6 flows, and 4 simulations of 14 jumps"
)


@pytest.mark.parametrize(
    ("wording", "needed", "enough", "too_weak"),
    [
        (KNOWN, "2 events", "10 events", "1 event"),
        (REST, "`a`, `b`", "`c`, `b`, `a`", "`a`, `c`"),
        (REST, "`a`", "`b`, `a` and 2 more", "`b` and 2 more"),
        (REST, "`a`, `b` and 2 more", "`b`, `a` and 2 more", "`a`, `b`"),
        (DELAY, "0.01", "1e-05", "0.02"),
        (DELAY, "0.01", "0.010", "nan"),
        (BOUNDS, "2.0", "1", "10.0"),
        (BOUNDS, "2.0 and |u| <= 1.0", "2 and |u| <= 0.5", "1.0 and |u| <= 1.5"),
        (BOUNDS, "2.0 and |u| <= 1.0", "1.0 and |u| <= 1.0", "1.0"),
        (SAMPLES, "81", "40", "1000"),
    ],
)
def test_a_stronger_assumption_suffices_and_a_weaker_does_not(wording, needed, enough, too_weak):
    assert implied(wording.format(needed), ["it rains", wording.format(enough)])
    assert not implied(wording.format(needed), ["it rains", wording.format(too_weak)])


def test_without_numbers_only_the_kind_and_the_modes_count():
    assert implied(DELAY.format(1), [DELAY.format(2)], numbers=False)
    assert not implied(DELAY.format(1), [BOUNDS.format(1)], numbers=False)
    assert not implied(REST.format("`1`"), [REST.format("`2`")], numbers=False)


@pytest.mark.parametrize(("delay", "verdict"), [(1e-9, "proven"), (1e3, "undecided")])
def test_verify_weighs_a_stored_delay(delay, verdict):
    file = obsdesign.load(CONFIGS / "gains" / "driveline.gains.yaml")
    stated = tuple(DELAY.format(delay) if "detected" in text else text for text in file.guarantee.assumptions)
    claim = file.guarantee.model_copy(update={"assumptions": stated})
    assert obsdesign.verify(dataclasses.replace(file, guarantee=claim)).verdict == verdict
