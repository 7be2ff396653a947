"""A guarantee assumes only what can hold, and a counterexample is a run that the guarantee is about."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support import FAULTS, config, solved

import obsdesign

NO_GAIN = {"filling": [[0], [0]], "draining": [[0], [0]]}
BLIND, SEEN = {"A": [[0]], "C": [[0]]}, {"A": [[0]], "C": [[1]]}


def fault(name):
    return obsdesign.load(FAULTS / f"{name}.yaml")


def plant(modes, arcs, **keys):
    """`arcs` reads like `a>b:label b>a`."""
    parts = (arc.replace(":", ">").split(">") for arc in arcs.split())
    transitions = [dict(zip(("from", "to", "output"), words, strict=False)) for words in parts]
    return type(config("tank"))(modes=modes, transitions=transitions, **keys)


def assuming(file, old, new):
    assumptions = tuple(new if old in text else text for text in file.guarantee.assumptions)
    assert assumptions != file.guarantee.assumptions
    return replace(file, guarantee=file.guarantee.model_copy(update={"assumptions": assumptions}))


@pytest.mark.parametrize(
    "change", [{}, {"bounds": None, "detection": {"delay": 0.02, "state_bound": 2, "threshold": 1e-8}}]
)
def test_modes_whose_outputs_all_but_agree_are_not_proven(change):
    result = obsdesign.design(fault("twin-modes").replace(**change))
    assert result.verdict == "undecided" and "the residual of" in result.reason


def test_the_same_modes_are_proven_once_their_frequencies_differ():
    spec = fault("twin-modes")
    modes = spec.as_dict()["modes"] | {"b": {"A": [[0, 2], [-2, 0]], "C": [[1, 0]]}}
    assert obsdesign.design(spec.replace(modes=modes)).verdict == "proven"


def test_a_generator_that_a_wrong_mode_drives_far_away_still_settles_in_time():
    spec = fault("far-signature")
    result = obsdesign.design(spec)
    assert result.verdict == "proven"
    assert not any("generator" in text for text in result.guarantee.assumptions)

    # The plant rests in `fast` at x = (1, 1) under u = 1, and then switches to `slow`.
    fast, slow, S = spec.modes["fast"], spec.modes["slow"], result.gains.signatures["slow"]
    H, x = slow.A - S @ slow.C, np.ones(2)
    error = -np.linalg.solve(H, (fast.A - slow.A) @ x)
    assert np.linalg.norm(error) > 50 * spec.detection.Z0
    for time in np.linspace(0.1, 0.2, 11):
        assert np.abs(slow.C @ expm(H * time) @ error) < result.gains.threshold


def test_a_shared_signature_settles_in_a_twin_whose_state_is_far_larger():
    """`twin` is `a` with its state times 1000, so at a switch into it the generator must travel to 1000 x."""
    modes = {
        "a": {"A": -1, "B": 1, "C": 1},
        "b": {"A": -3, "B": 1, "C": 1},
        "twin": {"A": -1, "B": 0.001, "C": 1000},
    }
    detection = {"delay": 0.4, "threshold": 1e-3, "state_bound": 1.5, "input_bound": 1, "signatures": ["a", "b"]}
    result = obsdesign.design(plant(modes, "b>a a>b twin>b b>twin:go", min_dwell=4, detection=detection))
    assert result.verdict == "proven"
    speed = 1 + result.gains.signatures["a"].item()
    assert 999 * 1.5 * np.exp(-speed * 0.2) < 1e-3


def test_a_stored_bound_on_the_generators_passes_only_if_it_holds():
    near = "at each switch, every residual generator is within {} of x"
    far = assuming(obsdesign.design(fault("far-signature")).gain_file(), "first estimate", near.format(3.0))
    result = obsdesign.verify(far)
    assert result.verdict == "undecided" and "each residual generator is within 3.0" in result.reason
    motor = assuming(solved("noisy-motor").gain_file(), "first estimate", near.format(3.6))
    assert obsdesign.verify(motor).verdict == "proven"


def test_a_file_cannot_allow_a_worse_first_estimate_than_its_spec():
    forged = assuming(solved("noisy-motor").gain_file(), "first estimate", "the first estimate is within 36.0 of x")
    assert obsdesign.verify(forged).verdict == "undecided"


def test_a_mode_that_the_plant_can_only_start_in_need_not_be_observable():
    spec = fault("start-only-mode")
    own, designed = obsdesign.verify(spec), obsdesign.design(spec)
    assert own.verdict == designed.verdict == "proven" and 0.95 < own.decay_rate < 1
    assert obsdesign.verify(own.gain_file(), rigorous=True).verdict == "proven"


@pytest.mark.parametrize(
    ("arcs", "keys"),
    [
        ("boot>work:ready work>boot:reset", {}),
        ("boot>work:ready boot>boot:tick", {}),
        ("boot>work:ready", {"mode_measured": True}),
    ],
    ids=["entered again", "known by its own label", "measured"],
)
def test_a_blind_mode_that_the_guarantee_covers_is_refuted(arcs, keys):
    file = obsdesign.verify(fault("start-only-mode")).gain_file()
    spec = plant({"boot": BLIND, "work": SEEN}, arcs, decay_rate=0.1, **keys)
    assert obsdesign.design(spec).counterexample.mode == "boot"
    automaton = obsdesign.design(plant({"boot": SEEN, "work": SEEN}, arcs, **keys)).gains.automaton
    gains = file.gains.model_copy(update={"automaton": automaton})
    assert obsdesign.verify(replace(file, spec=spec, gains=gains)).verdict == "refuted"


def test_a_blind_mode_that_is_left_before_the_mode_is_known_is_not_refuted():
    modes = {"off": SEEN, "boot": BLIND, "work": SEEN}
    assert obsdesign.design(plant(modes, "off>boot:go boot>work:go work>work:go")).verdict != "refuted"
    assert obsdesign.design(plant(modes, "off>boot:on boot>work:go work>work:go")).verdict == "refuted"


def test_the_largest_delay_holds_for_the_certificate_of_the_overshoot_too():
    """Leaving `a` doubles the second norm, which takes ln 2 of a stay of 1 to make up for at the spare rate of 1."""
    detection = {"delay": 0.1, "state_bound": 1, "error_bound": 1}
    keys = {"min_dwell": 1, "detection": detection, "gains": {"L": {"a": [[2]], "b": [[2]]}}}
    file = obsdesign.verify(plant({"a": SEEN, "b": SEEN}, "a>b:x b>a:y", **keys)).gain_file()
    norms = type(file.certificate)
    certificate = norms(P=[[1]], for_overshoot=norms(P_of={"a": [[1]], "b": [[4]]}))

    def verdict(certificate, delay):
        guarantee = file.guarantee.model_copy(update={"decay_rate": 1.0, "overshoot": 3.0, "largest_delay": delay})
        return obsdesign.verify(replace(file, certificate=certificate, guarantee=guarantee)).verdict

    assert verdict(norms(P=[[1]]), 0.9) == "proven"
    assert verdict(certificate, 0.99 * (1 - np.log(2))) == "proven"
    assert verdict(certificate, 1.01 * (1 - np.log(2))) == "undecided"


def test_stays_that_no_input_brings_about_refute_nothing():
    """A rotation reaches its guard every π, where these gains halve the error. A stay of 5 would miss the rate."""
    turning = {"A": [[0, 1, 0], [-1, 0, 0], [0, 0, 0]], "C": [[1, 0, 0]]}
    arcs = [
        {"from": "up", "to": "down", "output": "top", "guard": "x1 + x3"},
        {"from": "down", "to": "up", "output": "bottom", "guard": "-x1 - x3"},
    ]
    L = [[4], [3], [0]]
    gains = {
        "L": {"up": L, "down": L},
        "K": {"up": {"top": [[0], [0], [0.5]]}, "down": {"bottom": [[0], [0], [-0.5]]}},
    }
    keys = {"transitions": arcs, "use_guards": True, "min_dwell": 2, "max_dwell": 5, "decay_rate": 0.18, "gains": gains}

    def verified(mode):
        return obsdesign.verify(type(config("tank"))(modes={"up": mode, "down": mode}, **keys))

    assert verified(turning | {"B": [[0], [1], [0]]}).verdict == "refuted"
    result = verified(turning)
    assert result.verdict == "undecided" and "the guards of `up`, `down` may rule out stays" in result.reason


@pytest.mark.parametrize(
    ("guard", "verdict"),
    [("0.5 - level", "refuted"), ("level - 1.5", "undecided"), ("2.5 - level", "undecided")],
    ids=["a lower limit", "a limit that comes first", "a limit with no room"],
)
def test_an_exit_that_another_guard_may_forestall_refutes_nothing(guard, verdict):
    """The alarm leads to a mode that works, so only the round through `high` and `low` misses the rate."""
    tank = config("tank").as_dict()
    modes = tank["modes"] | {"safe": {"A": -np.eye(2), "C": [[0, 1]]}}
    alarm = {"from": "filling", "to": "safe", "output": "alarm", "guard": guard}
    arcs = [*tank["transitions"], alarm, {"from": "safe", "to": "safe", "output": "tick"}]
    spec = config("tank").replace(modes=modes, transitions=arcs, gains={"L": NO_GAIN | {"safe": [[0], [0]]}})
    assert obsdesign.verify(spec).verdict == verdict


@pytest.mark.parametrize(
    ("arcs", "words"),
    [
        ("a>b:x b>a:y", "No transition leads to or from `c`"),
        ("a>b:x b>a:y c>c:z", "No transition leads to or from `c`"),
        ("", "No transition leads from one mode to another"),
    ],
)
def test_modes_with_no_transitions_are_named(arcs, words):
    result = obsdesign.design(plant(dict.fromkeys("abc", SEEN), arcs, mode_measured=True))
    assert result.verdict == "proven" and sum(words in note for note in result.notes) == 1


@pytest.mark.parametrize(("modes", "arcs"), [("a", ""), ("abc", "a>b:x b>c:y")])
def test_a_single_mode_and_a_chain_of_modes_get_no_warning(modes, arcs):
    result = obsdesign.design(plant(dict.fromkeys(modes, SEEN), arcs))
    assert result.verdict == "proven" and not any("No transition" in note for note in result.notes)
