"""Guards as measurements, stays that must end, and a mode that is measured."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support import config, solved

import obsdesign
from obsdesign.errors import InputError
from obsdesign.kinds.switched.affine import affine_terms
from obsdesign.numerics.search import Search
from obsdesign.studies.changes import changes

NO_GAIN = {"filling": [[0], [0]], "draining": [[0], [0]]}


def guarded(first):
    arcs = config("tank").as_dict()["transitions"]
    return [arcs[0] | {"guard": first}, arcs[1]]


def test_the_tanks_envelope_holds_on_every_timing_of_a_grid():
    result, spec = solved("tank"), config("tank")
    assert result.verdict == "proven" and any("guard is 0" in text for text in result.guarantee.assumptions)
    steps = []
    for mode, label, c in (("filling", "high", [[1, 0]]), ("draining", "low", [[-1, 0]])):
        F = spec.modes[mode].A - result.gains.L[mode] @ spec.modes[mode].C + result.decay_rate * np.eye(2)
        steps.append((F, np.eye(2) - result.gains.K[mode][label] @ c))
    peak = 0.0
    for first, stays in itertools.product((0, 1), itertools.product((0.5, 1.5, 5), repeat=4)):
        M = np.eye(2)
        for k, stay in enumerate(stays, first):
            M = expm(steps[k % 2][0] * stay) @ M
            peak, M = max(peak, np.linalg.norm(M, 2)), steps[k % 2][1] @ M
    assert 0.8 * result.guarantee.overshoot < peak <= result.guarantee.overshoot
    assert obsdesign.verify(result.gain_file(), rigorous=True).verdict == "proven"


@pytest.mark.parametrize("change", [{"use_guards": False}, {"timing": {"min_dwell": 0.5}}])
def test_the_tank_needs_its_guards_and_its_longest_stay(change):
    result = obsdesign.design(config("tank").replace(**change))
    assert result.verdict == "refuted" and result.counterexample.states == ("level",)


def test_own_guard_gains_have_the_rate_of_the_closed_form():
    """Each guard halves the level's error, so the slowest rate is ln 2 / 5 = 0.1386."""
    gains = {"L": NO_GAIN, "K": {"filling": {"high": [[0.5], [0]]}, "draining": {"low": [[-0.5], [0]]}}}
    found = obsdesign.verify(config("tank").replace(gains=gains))
    assert found.verdict == "refuted" and found.counterexample.decay_rate == pytest.approx(np.log(2) / 5)
    assert 0.13 < obsdesign.verify(config("tank").replace(gains=gains, decay_rate=0.1)).decay_rate < np.log(2) / 5


def test_forged_guard_claims_fail():
    file = solved("tank").gain_file()
    for forged in (
        replace(file, gains=file.gains.model_copy(update={"K": None})),
        replace(file, spec=file.spec.replace(max_dwell=50)),
        replace(file, spec=file.spec.replace(transitions=guarded("flow - 2"))),
        replace(file, guarantee=file.guarantee.model_copy(update={"assumptions": file.guarantee.assumptions[:-1]})),
    ):
        assert obsdesign.verify(forged).exit_code
    assert changes(file, config("tank").replace(transitions=guarded("level - 3")), Search())


def test_the_simulated_tank_switches_at_its_guards():
    (arc,) = obsdesign.simulate(solved("tank").gain_file(), duration=8).arcs
    levels = arc.state[1:, 0][np.diff(arc.j) > 0]
    assert len(levels) >= 7 and np.allclose(levels, np.resize([2, 1], len(levels)))
    assert arc.known_from is not None and arc.error_norm[-1] < 1e-2


def test_a_log_of_flow_and_labels_gives_the_level(tmp_path):
    rows = [f"{k / 2},1,1,{('', '', 'high', '', 'low')[k and (k - 1) % 4 + 1]}" for k in range(30)]
    (log := tmp_path / "log.csv").write_text("\n".join(["t,y1,u1,event", *rows]))
    assert obsdesign.run(solved("tank").gain_file(), log).table["level"][-1] == pytest.approx(1.5, abs=1e-3)


def test_a_longest_stay_lets_two_half_blind_modes_take_turns():
    modes = {"a": {"A": np.zeros((2, 2)), "C": [[1, 0]]}, "b": {"A": np.zeros((2, 2)), "C": [[0, 1]]}}
    arcs = [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]
    spec = type(config("tank"))(modes=modes, transitions=arcs, mode_measured=True, min_dwell=1, decay_rate=0.2)
    assert obsdesign.design(spec).verdict == "refuted"
    assert obsdesign.design(spec.replace(max_dwell=2)).verdict == "proven"
    slow = obsdesign.verify(spec.replace(max_dwell=2, gains={"L": {"a": [[0.3], [0]], "b": [[0], [0.3]]}}))
    assert sorted(slow.counterexample.gaps) == [1, 2] and slow.counterexample.decay_rate == pytest.approx(0.1)


def test_a_measured_mode_is_a_column_of_the_log(tmp_path):
    spec = config("reversing")
    silent = [{"from": arc.source, "to": arc.to} for arc in spec.transitions]
    result = obsdesign.design(spec.replace(transitions=silent, mode_measured=True))
    assert result.verdict == "proven" and result.guarantee.events_until_known == 0
    (log := tmp_path / "log.csv").write_text("t,y1,mode\n0,1,reverse\n0.1,1,reverse\n0.7,1,forward\n1,1,\n")
    table, x = obsdesign.run(result.gain_file(), log, initial=[0, 0]).table, np.array([-1.0, 0.0])
    for mode, stay in (("reverse", 0.7), ("forward", 0.3)):  # x = (1, 0) is at rest in both modes
        x = expm((spec.modes[mode].A - result.gains.L[mode] @ spec.modes[mode].C) * stay) @ x
    assert [table["x1"][-1] - 1, table["x2"][-1]] == pytest.approx(x)


def test_figure_3_needs_its_input_labels():
    spec = config("four-modes-inputs")
    assert obsdesign.diagnose(spec).details["diagnosis"]["mode_known"]
    facts = obsdesign.diagnose(spec.replace(input_labels_measured=False)).details["diagnosis"]
    assert not facts["mode_known"] and set(map(len, facts["locations"])) == {4, 2, 1} and len(facts["locations"]) == 3


def test_affine_guards_are_read():
    assert affine_terms("2*(a - 3) - b/4 + sqrt(4)", ["a", "b"]).tolist() == [2, -0.25, -4]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *(({"transitions": guarded(text)}, "not affine") for text in ("level*flow", "abs(level)", "level - t", "1")),
        ({"max_dwell": 0.1}, "below timing.min_dwell"),
        ({"transitions": guarded("level")[:1]}, "no transition leaves"),
        ({"bounds": {"measurement": 0.1}}, "cannot go with use_guards"),
        ({"bounds": {"state": 1}, "use_guards": False}, "unknown key"),
        ({"gains": {"L": NO_GAIN, "K": {"filling": {"low": [[1], [0]]}}}}, "is for no guard"),
    ],
)
def test_what_cannot_be_honoured_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        config("tank").replace(**change)
