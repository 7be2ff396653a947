"""`covered` means that every assumption which a log can show was checked."""

import pytest
import yaml
from support import FAULTS, FROZEN, solved

import obsdesign

MODES = {name: {"A": -1, "C": 1} for name in "abc"}
RING = [{"from": source, "to": to} for source, to in ("ab", "bc", "ca")]
STILL = {"L": dict.fromkeys("abc", 0)}


def report_of(source, rows, **options):
    estimator = obsdesign.online(source, **options)
    for time, values in rows:
        estimator.step(time, values)
    return estimator.report()


def broken(report):
    found = " ".join(place["what"] for place in report["assumptions_broken"]["first"])
    assert report["covered"] == (not found and not report["gaps"]["outside"]["count"])
    return found


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("losses-at-the-ends", "more losses than the rule allows"),
        ("short-stays", "timing.min_dwell is 1"),
        ("forbidden-switch", "no transition gives `toa`"),
    ],
)
def test_a_log_that_breaks_an_assumption_is_not_covered(name, words):
    spec = obsdesign.load(FAULTS / f"{name}.yaml")
    gains = obsdesign.verify(spec) if spec.gains else obsdesign.design(spec)
    result = obsdesign.run(gains, FAULTS / f"{name}.csv", initial="zero", strict=True)
    assert result.verdict == "undecided" and not result.details["run"]["covered"]
    assert words in " ".join(result.notes)


@pytest.mark.parametrize(
    ("samples", "end", "is_covered"),
    [
        ([1.25, 1.5, 1.75], 2.0, True),
        ([1.25, 1.75], 2.0, False),  # four are lost in the first wait, and one more just after
        ([0.25, 0.75], 2.0, False),  # one is lost, and four more in the last wait
        ([0.25, 0.75], 1.75, True),  # the fourth is not yet overdue
    ],
)
def test_losses_count_in_the_first_and_the_last_wait(samples, end, is_covered):
    rows = [(0.0, {}), *((time, [0.0]) for time in samples), (end, {})]
    assert report_of(FAULTS / "losses-at-the-ends.yaml", rows, initial="zero")["covered"] == is_covered


def test_a_sample_that_may_still_be_on_its_way_is_not_missing():
    spec = obsdesign.Sporadic(plant={"A": 0, "C": 1}, timing={"interval": 1, "max_delay": 0.5}, gains={"L": 1})
    assert report_of(spec, [(0, [0.0]), (1.5, {})])["covered"]
    assert not report_of(spec, [(0, [0.0]), (1.6, {})])["covered"]


def test_the_first_line_says_that_a_hold_is_outside_the_guarantee():
    result = obsdesign.run(FAULTS / "held-output.yaml", FAULTS / "held-output.csv")
    assert "covers this log" not in result.reason
    assert "holding `yc1` from row to row adds an error outside the guarantee" in result.reason


@pytest.mark.parametrize(
    ("modes", "words"),
    [
        ({0: "a", 0.1: "b", 1.1: "b", 1.5: "c", 4.5: "a"}, ""),
        ({0: "a", 2: "c"}, "from `a` to `c`, which no transition does"),
        ({0: "a", 2: "b", 2.9: "c"}, "lasts 0.9, but timing.min_dwell is 1"),
        ({0: "a", 2: "b", 5.1: "c"}, "lasts 3.1, but timing.max_dwell is 3"),
        ({0: "a", 3.1: "a"}, "lasts 3.1, but timing.max_dwell is 3"),
        ({0: None, 1: "b"}, "first given after the first output"),
        ({0: None, 1: None}, "no row gives the mode"),
    ],
)
def test_a_measured_mode_keeps_to_its_transitions_and_stays(modes, words):
    timing = {"min_dwell": 1, "max_dwell": 3}
    spec = obsdesign.Switched(modes=MODES, transitions=RING, mode_measured=True, timing=timing, gains=STILL)
    found = broken(report_of(spec, [(time, {"y1": 0.0, "mode": mode}) for time, mode in modes.items()]))
    assert words in found and bool(words) == bool(found)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ({0: None, 1: "b", 2: "c", 3: "a"}, ""),
        ({0: None, 1: "b", 2: "a"}, "no transition gives `a` from where the plant can be by then (`b`)"),
        ({0: None, 1: None}, "the guarantee has not started"),
    ],
)
def test_labels_keep_to_the_transitions(labels, words):
    transitions = [arc | {"output": arc["to"]} for arc in RING]
    spec = obsdesign.Switched(modes=MODES, transitions=transitions, timing={"min_dwell": 1}, gains=STILL)
    found = broken(report_of(spec, [(time, {"y1": 0.0, "event": label}) for time, label in labels.items()]))
    assert words in found and bool(words) == bool(found)


@pytest.mark.parametrize(
    ("row", "words"),
    [({"y1": 2.2, "u1": -1.0}, ""), ({"y1": 2.4}, "bounds.state allows only 2.3"), ({"u1": -1.1}, "bounds.input")],
)
def test_signals_keep_to_their_bounds(row, words):
    spec = obsdesign.Sporadic(
        plant={"A": -1, "B": 1, "C": 1, "tolerance": {"B": 0.1, "C": 0.1}},
        timing={"interval": 1},
        bounds={"measurement": 0.1, "state": 2, "input": 1},
        gains={"L": 0.5},
    )
    report = report_of(spec, [(0, {"y1": 0.0}), (1, {"y1": 0.0} | row)])
    assert words in broken(report) and bool(words) != report["covered"]
    assert "the state stays within bounds.state" in report["not_checked"]
    assert "the input stays within bounds.input" not in report["not_checked"]


def test_a_jump_without_its_output_is_not_covered_where_the_gains_move():
    spec = obsdesign.Hybrid(plant={"F": 0, "J": 1, "Hd": 1}, timing={"interval": [1, 2]}, method="kalman")
    gains = obsdesign.design(spec)
    assert report_of(gains, [(0, {"yd1": 0.0}), (1, {"yd1": 0.0})])["covered"]
    assert not report_of(gains, [(0, {"yd1": 0.0}), (1, {"jump": 1})])["covered"]


def test_what_no_log_can_show_is_named():
    report = report_of(solved("noisy-motor"), [(0.0, {})], initial="zero")
    assert any("each switch is detected" in sentence for sentence in report["not_checked"])


def test_an_edited_predictor_and_law_are_not_proven():
    result = obsdesign.verify(FAULTS / "edited-predictor.gains.yaml")
    assert result.verdict == "undecided" and "update_law and predictor_form do not follow" in result.reason


@pytest.mark.parametrize(
    ("edit", "verdict"),
    [
        (lambda file: file.update(update_law=file["update_law"].replace("+ L", "- L")), "undecided"),
        (lambda file: file.update(update_law=file["update_law"].replace("; ", ";\n  ")), "proven"),
        (
            lambda file: file["predictor_form"]["by_gap"][0]["L"][0].append(0.0),
            "undecided",
        ),
        (lambda file: file["predictor_form"]["by_gap"].pop(), "undecided"),
        (
            lambda file: file["predictor_form"]["by_gap"][0]["L"].insert(
                0, [file["predictor_form"]["by_gap"][0]["L"].pop(0)[0] * 1.0001]
            ),
            "undecided",
        ),
        (lambda file: file.update(predictor_form="A L"), "undecided"),
        (lambda file: [file.pop(key) for key in ("update_law", "predictor_form")], "proven"),
    ],
)
def test_each_statement_for_a_reader_is_checked(edit, verdict, tmp_path):
    content = yaml.safe_load((FROZEN / "sporadic-discrete-losses.gains.yaml").read_text())
    edit(content)
    (tmp_path / "edited.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    assert obsdesign.verify(tmp_path / "edited.yaml").verdict == verdict


@pytest.mark.parametrize(("late_input", "is_covered"), [(100.0, False), (0.0, True), (None, True)])
def test_a_late_row_must_not_change_an_input(late_input, is_covered):
    plant, timing = {"A": 0, "B": 1, "C": 1}, {"interval": 1, "max_delay": 0.9}
    spec = obsdesign.Sporadic(plant=plant, timing=timing, gains={"L": 0.5})
    report = report_of(spec, [(0, [0.0, 0.0]), (1.8, [None, 0.0]), (1, [0.0, late_input]), (2, [0.0, 3.0])])
    assert report["covered"] == is_covered and report["late_inputs"]["count"] == (not is_covered)


def test_a_held_output_is_named_and_must_come():
    report = report_of(FAULTS / "held-output.yaml", [(0, {"jump": 1}), (2, {"jump": 1})])
    assert report["held_outputs"] == ["yc1"] and broken(report) == "no row gives `yc1`"


def test_the_guarantee_starts_when_every_output_has_come():
    sensors = {name: {"C": 1, "interval": gap} for name, gap in (("fast", 1), ("slow", 10))}
    spec = obsdesign.Sporadic(plant={"A": 0}, sensors=sensors, gains={"L": {"fast": 0.5, "slow": 0.5}})
    rows = [(time, {"fast": 0.0}) for time in range(3)]
    assert "before the first sample of `slow`" in broken(report_of(spec, rows))
    assert report_of(spec, rows, initial="zero")["covered"]


def test_a_silent_transition_elsewhere_does_not_excuse_a_long_stay():
    transitions = [{"from": "a", "to": "b", "output": "b"}, {"from": "b", "to": "a", "output": "a"}, RING[2]]
    spec = obsdesign.Switched(modes=MODES, transitions=transitions, timing={"max_dwell": 2}, gains=STILL)
    rows = [(0, {"y1": 0.0, "event": "b"}), (1.5, {"event": "a"})]
    assert report_of(spec, [*rows, (3.5, {"event": "b"})])["covered"]
    assert "timing.max_dwell" in broken(report_of(spec, [*rows, (100, {"event": "b"})]))
