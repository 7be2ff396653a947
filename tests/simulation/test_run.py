"""`run` and `online`: the estimates against independent integrations, late rows, and what is reported."""

import csv
import functools
import tracemalloc

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import CONFIGS, FROZEN, ROOT, solved

import obsdesign
from obsdesign import InputError
from obsdesign.files.tables import write_columns
from obsdesign.kinds import kind_named
from obsdesign.simulation.online import stepped

SHIP = ROOT.parent / "shared" / "logs" / "ship-track.csv"
A, B, C, L = np.array([[0.0, 1], [-1, 0]]), np.array([[0.0], [1]]), np.array([[1.0, 0]]), np.array([[1.0], [0.6]])
KINDS = ["five-agents", "planar-pair-published", "bouncing-ball", "four-modes"]


@functools.cache
def oscillator(states=("position", "velocity"), **timing):
    plant = {"A": A, "B": B, "C": C, "states": states, "outputs": ["y"], "inputs": ["u"]}
    return obsdesign.verify(obsdesign.Sporadic(plant=plant, gains={"L": L}, **{"interval": (0.2, 1.0), **timing}))


@pytest.fixture
def gains(tmp_path):
    oscillator().save(path := tmp_path / "osc.gains.yaml")
    return path


@pytest.fixture
def log(tmp_path):
    def write(header, rows):
        lines = [header, *(",".join("" if x is None or x != x else str(x) for x in row) for row in rows)]
        (path := tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
        return path

    return write


def samples(count, seed=0):
    """Times, outputs and inputs, with some cells empty."""
    rng = np.random.default_rng(seed)
    rows = np.column_stack([np.cumsum(rng.uniform(0.2, 1, count)), rng.normal(size=(count, 2))])
    rows[1:, 1:][rng.random((count - 1, 2)) < 0.2] = np.nan
    return rows


def by_hand(rows, start):
    x, u, before, estimates = np.array(start, dtype=float), 0.0, rows[0][0], []
    for time, y, new in rows:
        x = (expm(np.block([[A, B], [np.zeros((1, 3))]]) * (time - before)) @ [*x, u])[:2]
        x, u, before = x if np.isnan(y) else x + L @ (y - C @ x), u if np.isnan(new) else new, time
        estimates.append(x)
    return np.array(estimates)


def estimates(result, names=("position", "velocity")):
    return np.column_stack([result.table[name] for name in names])


def test_estimates_follow_the_update_law_across_blocks(log):
    rows = samples(2500)
    result = obsdesign.run(oscillator(), log("time,y,u", rows))
    assert estimates(result) == pytest.approx(by_hand(rows, [rows[0, 1], 0]), abs=1e-10)
    assert result.table["time"].tolist() == rows[:, 0].tolist()


@pytest.mark.parametrize(("text", "start"), [("zero", [0, 0]), ("-1,2", [-1, 2]), ("velocity=3", [0, 3])])
def test_another_start(cli, gains, log, text, start):
    rows = samples(5)
    assert cli("run", gains, log("time,y,u", rows), "--initial", text).exit_code == 0
    assert np.loadtxt("log.estimates.csv", delimiter=",", skiprows=1)[:, 1:] == pytest.approx(by_hand(rows, start))


def test_rows_before_the_first_sample_have_no_estimate_but_set_the_input(cli, gains, log):
    cli("run", gains, log("time,y,u", [(0, None, 2), (1, 5, None), (1.5, None, None)]), "-o", "out.csv")
    with open("out.csv") as stream:
        table = list(csv.reader(stream))
    assert table[:3] == [["time", "position", "velocity"], ["0.0", "", ""], ["1.0", "5.0", "0.0"]]
    assert float(table[3][1]) == pytest.approx(2 + 3 * np.cos(0.5))


@pytest.mark.skipif(not SHIP.exists(), reason="the ship's log is not beside the checkout")
def test_ship_velocity_agrees_with_its_own_report():
    result = obsdesign.run(solved("ship"), SHIP)
    reported = np.loadtxt(SHIP, delimiter=",", skiprows=1, usecols=(3, 4))
    error = (estimates(result, ("v_east", "v_north")) - reported)[20:]
    assert np.sqrt(np.mean(np.sum(error**2, axis=1))) < 1.1
    assert result.details["run"]["covered"]


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0.1, 3.0, 40.0]))
def test_late_rows_end_at_the_estimate_of_the_sorted_log(tmp_path_factory, seed, delay):
    rows, path = samples(60, seed), tmp_path_factory.getbasetemp() / "late.csv"
    arrivals = rows[:, 0] + np.random.default_rng(seed).uniform(0, delay, len(rows))
    order = np.argsort(arrivals)
    np.savetxt(path, np.column_stack([rows, arrivals])[order], delimiter=",", header="time,y,u,arrival")
    result = obsdesign.run(oscillator(max_delay=3.0), path)
    assert estimates(result)[-1] == pytest.approx(by_hand(rows, [rows[0, 1], 0])[-1], abs=1e-10)
    report, gaps = result.details["run"], np.diff(rows[~np.isnan(rows[:, 1]), 0])
    assert result.table["time"][-1] == rows[-1, 0]
    assert report["gaps"]["outside"]["count"] >= np.sum(gaps > 1) and report["gaps"]["count"] == len(gaps)
    assert report["beyond_max_delay"]["count"] == np.sum(arrivals - rows[:, 0] > 3)


def test_each_estimate_uses_only_what_has_arrived(log):
    rows = [(0, 1, 0, 0.1), (1, 3, 0, 1.1), (0.5, 2, 0, 1.2), (1.5, 4, 0, None)]
    path = log("time,y,u,arrival", rows)
    at_sample, at_arrival = (obsdesign.run(oscillator(), path, at=at) for at in ("sample", "arrival"))
    assert at_sample.table["time"].tolist() == [0, 1, 1, 1.5]
    assert at_arrival.table["time"].tolist() == [0.1, 1.1, 1.2, 1.5]
    for k, now in enumerate(at_arrival.table["time"]):
        expected = by_hand([*sorted(row[:3] for row in rows[: k + 1]), (now, np.nan, np.nan)], [1, 0])
        assert estimates(at_sample)[k] == pytest.approx(expected[-2])
        assert estimates(at_arrival)[k] == pytest.approx(expected[-1])
    with pytest.raises(InputError, match=r"log.csv:3: the row arrived before"):
        obsdesign.run(oscillator(), log("time,y,u,arrival", [(0, 1, 0, 2), (0.5, 1, 0, 1)]), at="arrival")


def test_a_row_older_than_the_history_is_refused(log):
    rows = [(0.5 * k, 1, 0, 0.5 * k) for k in range(1, 100)] + [(1.2, 1, 0, 60)]
    with pytest.raises(InputError, match=r"log.csv:101: .* older than the 10 rows kept"):
        obsdesign.run(oscillator(), log("time,y,u,arrival", rows), history=10)


def test_a_log_that_runs_backwards_is_refused(log):
    with pytest.raises(InputError, match="newest row first"):
        obsdesign.run(oscillator(), log("time,y,u", samples(300)[::-1]), reorder=True)


def test_a_step_back_needs_an_arrival_column_or_consent(log):
    rows = [(0, 1, 0), (1, 3, 0), (0.5, 2, 0)]
    with pytest.raises(InputError, match=r"log.csv:4: the time goes back by 0.5.*--reorder"):
        obsdesign.run(oscillator(), log("time,y,u", rows))
    for result in (
        obsdesign.run(oscillator(), log("time,y,u", rows), reorder=True),
        obsdesign.run(oscillator(max_delay=0.5), log("time,y,u", rows)),
    ):
        assert estimates(result)[-1] == pytest.approx(by_hand(sorted(rows), [1, 0])[-1])


def test_gaps_outside_the_interval_are_reported(cli, gains, log):
    path = log("time,y,u", [(0, 1, 0), (0.1, 1, 0), (1, None, 0), (2, 1, 0), (2.5, 1, 0), (4, None, 0)])
    result = cli("run", gains, path, "--json")
    found = [(place["line"], place["gap"]) for place in result.json["run"]["gaps"]["outside"]["first"]]
    assert found == [(3, 0.1), (5, 1.9), (7, 1.5)]
    assert (result.exit_code, result.json["verdict"], result.json["run"]["covered"]) == (0, "proven", False)
    strict = cli("run", gains, path, "--strict")
    assert strict.exit_code == 3 and "line 5 (1.9, not in [0.2, 1])" in strict.stdout


def test_gaps_are_counted_once_in_a_log_longer_than_the_history(log):
    times = np.cumsum(np.where(np.arange(25_000) % 1000 == 999, 1.5, 0.5))
    gaps = obsdesign.run(oscillator(), log("time,y,u", [(t, 0, 0) for t in times])).details["run"]["gaps"]
    assert (gaps["count"], gaps["outside"]["count"], len(gaps["outside"]["first"])) == (24_999, 25, 20)


def test_rounded_times_keep_to_a_period_and_dropouts_leave_holes(log):
    periodic = oscillator(interval=0.3, max_dropouts=1)
    rows = [(f"{1.7e9 + 0.3 * k:.1f}", 1, 0) for k in (0, 1, 2, 4, 5, 6)]
    assert obsdesign.run(periodic, log("time,y,u", rows)).details["run"]["covered"]
    assert not obsdesign.run(periodic, log("time,y,u", [(0, 1, 0), (0.45, 1, 0)])).details["run"]["covered"]


def test_part_of_a_sample_is_used_and_reported(log):
    result = obsdesign.run(solved("ship"), log("time,east,north", [(0, 0, 0), (1, 9, None), (2, 9, 0)]))
    assert result.table["p_east"][1] == pytest.approx(9 * result.gains.L[0, 0])
    assert result.details["run"]["incomplete"] == {"count": 1, "first": [{"line": 3}]}
    assert not result.details["run"]["covered"]


def random_rows(observer, count, gap):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(count, len(observer.channels)))
    for name, labels in observer.labels.items():
        rows[:, observer.channels.index(name)] = rng.integers(len(labels), size=count) if labels else np.nan
    rows[1:][rng.random(rows[1:].shape) < 0.4] = np.nan
    rows[1:][rng.random(rows[1:].shape) < 0.1] *= 0
    return np.cumsum(rng.uniform(0.1, 1, count)) * gap, rows


@pytest.mark.parametrize("name", [*KINDS, "hidden-oscillator-kalman", "driveline"])
def test_every_kind_runs_its_own_observer_in_any_order(log, name):
    result = solved(name)
    observer = kind_named(result.spec.kind).observer(result.spec, result.gains)
    times, rows = random_rows(observer, 24, 0.1)
    states = stepped(observer, observer.start(observer.guess(rows[0])), np.diff(times, prepend=times[0]), rows)
    expected = np.array([observer.estimate(state) for state in states])
    cells = [
        [time, *(x if x != x or c not in observer.labels else observer.labels[c][int(x)] for c, x in named)]
        for time, named in zip(times, (zip(observer.channels, row, strict=True) for row in rows), strict=True)
    ]
    header = ",".join(["time", *observer.channels])
    ran = obsdesign.run(result, log(header, cells))
    assert estimates(ran, observer.estimates) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    continuous = result.spec.kind == "switched" or name.startswith("hidden")
    assert ("held_outputs" in ran.details["run"]) == continuous
    live = obsdesign.online(result)
    for k in [1, 0, *range(3, 24), 2]:
        live.step(cells[k][0], cells[k][1:])
    assert live.estimate == pytest.approx(expected[-1], rel=1e-9, abs=1e-9)
    assert live.report()["gaps"]["count"] == ran.details["run"]["gaps"]["count"] > 0


def test_gains_chosen_by_the_gap_survive_batching(log):
    steps = [{"up_to": 0.5, "L": L}, {"up_to": 1.0, "L": [[1.0], [0.7]]}]
    result = obsdesign.verify(oscillator().spec.replace(gains={"by_gap": steps}))
    rows, live = np.column_stack([np.cumsum([0.25, 0.5, 0.75] * 20), samples(60)[:, 1:]]), obsdesign.online(result)
    expected = [live.step(row[0], row[1:]) for row in rows]
    assert estimates(obsdesign.run(result, log("time,y,u", rows))) == pytest.approx(np.array(expected))
    assert np.abs(expected - by_hand(rows, [rows[0, 1], 0])).max() > 0.01


def test_a_network_converges_on_a_planted_motion(log):
    times = 0.075 * np.arange(2000)
    rows = [(t, np.cos(t), np.sin(t), k % 2, 1 - k % 2) for k, t in enumerate(times)]
    result = obsdesign.run(
        solved("planar-pair-published"), log("t,a1.y1,a2.y1,a1.event,a2.event", rows), initial=[5, 5]
    )
    final = result.details["run"]["final_estimate"]
    assert list(final.values()) == pytest.approx([np.cos(times[-1]), np.sin(times[-1])] * 2, abs=1e-3)
    assert result.details["run"]["covered"]


def test_labels_give_the_mode(log):
    rows = [(0, 1, 0, ""), (1, 1, 0, "B"), (2, 1, 0, "a")]
    assert obsdesign.run(solved("four-modes"), log("time,y1,u1,event", rows)).table["mode"].tolist()[1:] == ["q3", "q4"]
    with pytest.raises(InputError, match=r"log.csv:3: column `event`: `c` is no label"):
        obsdesign.run(solved("four-modes"), log("time,y1,u1,event", [rows[0], (1, 1, 0, "c")]))


def test_online_steps_predicts_and_refuses():
    live = obsdesign.online(oscillator())
    assert live.time is None and np.isnan(live.estimate).all() and live.mode is None
    live.step(0, {"y": 1})[:] = 99
    assert live.predict(0.5) == pytest.approx([np.cos(0.5), -np.sin(0.5)])
    for time, values in [(1, {"z": 1}), (1, [1]), (np.nan, {}), (1, {"y": np.inf}), (1, {"y": "high"})]:
        with pytest.raises(InputError):
            live.step(time, values)
    with pytest.raises(InputError, match="before the newest"):
        live.predict(-1)
    assert (live.time, live.estimate.tolist(), live.report()["rows"]) == (0, [1, 0], 1)


def test_gains_that_fail_are_not_run(cli, log, tmp_path):
    content = yaml.safe_load((FROZEN / "sporadic.gains.yaml").read_text())
    content["guarantee"]["overshoot"] = 0.5
    (edited := tmp_path / "edited.yaml").write_text(yaml.safe_dump(content))
    path = log("time,y1", [(0, 1)])
    sources = (CONFIGS / "mass-spring-mistyped.yaml", CONFIGS / "oscillator.yaml", edited)
    assert [cli("run", source, path, "-o", "out.csv").exit_code for source in sources] == [1, 2, 3]
    assert not (tmp_path / "out.csv").exists()
    with pytest.raises(InputError, match="undecided"):
        obsdesign.online(edited)


def test_a_bad_row_leaves_the_old_output(cli, gains, log, tmp_path):
    (output := tmp_path / "out.csv").write_text("old")
    path = log("time,y,u", [*samples(1500), (9999, "oops", 0)])
    result = cli("run", gains, path, "-o", output, "--json")
    assert (result.exit_code, result.json["line"], result.json["file"]) == (2, 1502, str(path))
    assert output.read_text() == "old" and len(list(tmp_path.iterdir())) == 3
    assert [cli("run", gains, path, "-o", taken).exit_code for taken in (path, gains)] == [2, 2]


@pytest.mark.parametrize(
    "option",
    ["--initial=1", "--initial=z=1", "--at=noon", "--at=arrival", "--history=-1", "--column=y", "--column=z=y",
     "--time=clock", "--decimal=x", "--date-order=x", "--timezone=Mars/Base", "--log-unit=x", "-ono/out.csv"],
)  # fmt: skip
def test_bad_options(cli, gains, log, option):
    assert cli("run", gains, log("time,y,u", samples(3)), option).exit_code == 2


def test_an_overflow_is_an_error(log):
    unstable = obsdesign.verify(obsdesign.Sporadic(plant={"A": 1, "C": 1}, interval=(0.1, 0.2), gains={"L": 0.9}))
    with pytest.raises(InputError, match=r"log.csv:3: the estimate overflows"):
        obsdesign.run(unstable, log("time,y1", [(0, 1), (1000, 1)]))


def test_names_are_no_formulas(log, tmp_path):
    obsdesign.run(oscillator(("=1+1", "time")), log("time,y,u", [(-1, -2, 0)]), output=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == ["time_,'=1+1,time", "-1.0,-2.0,0.0"]


def test_columns_of_text_are_quoted_and_no_formulas(tmp_path):
    write_columns(tmp_path / "out.csv", ["a", "b"], [[['x,"y"', "=1"], [-1.5, np.nan]], [["q"], [2.0]]])
    with open(tmp_path / "out.csv") as stream:
        assert list(csv.reader(stream))[1:] == [['x,"y"', "-1.5"], ["'=1", ""], ["q", "2.0"]]


def test_memory_does_not_grow_with_the_log(log, tmp_path, monkeypatch):
    monkeypatch.setattr("obsdesign.simulation.watch._SETTLED_EVERY", 500)
    monkeypatch.setattr("obsdesign.files.logs._BLOCK_ROWS", 500)

    def peak(count):
        path = log("time,y,u", samples(count))
        tracemalloc.start()
        obsdesign.run(oscillator(), path, output=tmp_path / "out.csv", history=100)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(24_000) < 1.2 * peak(6_000)
