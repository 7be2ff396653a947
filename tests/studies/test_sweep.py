import csv
import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import CONFIGS, config

import obsdesign
from obsdesign import InputError
from obsdesign.studies import grid, points, workers

# The error shrinks by |1 - L| exp(a v) over a gap v, so the slowest rate is -a - ln|1 - L| / (longest gap).
SCALAR = "kind: sporadic\nplant: {A: 1, C: 1}\ntiming: {interval: [0.1, 0.5]}\ngains: {L: 0.5}\n"
VARY = {"timing.interval[2]": [0.2, 0.5, 0.8], "gains.L[1][1]": [0.5, 0.75]}


@pytest.fixture
def spec(cli):
    Path("rig.yaml").write_text(SCALAR)
    return "rig.yaml"


def check_closed_form(rows):
    assert [(row["timing.interval[2]"], row["gains.L[1][1]"]) for row in rows] == [
        (gap, L) for gap in (0.2, 0.5, 0.8) for L in (0.5, 0.75)
    ]
    for row in rows:
        rate = -1 - math.log(1 - row["gains.L[1][1]"]) / row["timing.interval[2]"]
        assert row["verdict"] == ("proven" if rate > 0 else "refuted")
        assert row["decay_rate" if rate > 0 else "counterexample_rate"] == pytest.approx(rate, rel=0.02)


def table(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with open(path, newline="") as stream:
        return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(stream)]


def test_the_command_writes_the_closed_form(cli, spec):
    grid = ("timing.interval[2]=200ms:0.8:3", "--vary", "gains.L[1,1]=0.5,3/4")
    result = cli("sweep", spec, *grid, "-j", 1, "--plot", "map.svg", "--json")
    assert result.exit_code == 0 and result.json["counts"] == {"proven": 5, "refuted": 1}
    check_closed_form(table("rig.sweep.csv"))
    assert sorted(path.name for path in Path().iterdir()) == ["map.svg", "rig.sweep.csv", "rig.yaml"]


def test_plots_show_each_value_in_its_place(spec):
    result = obsdesign.sweep(spec, {"timing.interval[2]": [0.5, 0.2], "gains.L": [0.75, 0.5]}, jobs=1)
    cells = result.plot().axes[0].images[0].get_array()
    expected = [-1 - math.log(1 - L) / gap for L in (0.5, 0.75) for gap in (0.2, 0.5)]
    assert cells.ravel().tolist() == pytest.approx(expected, rel=0.02)
    result = obsdesign.sweep(spec, {"plant.A": [2, 1]}, task="limit", jobs=1)
    x, y = result.plot().axes[0].lines[0].get_data()
    assert list(x) == [1, 2] and list(y) == pytest.approx([math.log(2), math.log(2) / 2], rel=0.02)


@pytest.mark.parametrize(
    ("name", "key", "read"),
    [
        ("oscillator", "plant.A[2][1]", lambda spec: spec.plant.A[1, 0]),
        ("oscillator", "Decay-Rate", lambda spec: spec.goal.decay_rate),
        ("oscillator", "timing.interval", lambda spec: spec.timing.interval[0]),
        ("ship", "noise.process[3,3]", lambda spec: spec.noise.process[2, 2]),
        ("ship", "timing.max_dropouts", lambda spec: spec.timing.max_dropouts),
        ("five-agents", "graph.edges[1][3]", lambda spec: spec.adjacency[0, 1]),
        ("three-ring-published", "agents.a2.interval[2]", lambda spec: spec.intervals[1][1]),
        ("three-ring-published", "gains.K.a1.a2[2][1]", lambda spec: spec.gains.K["a1"]["a2"][1, 0]),
        ("three-ring-published", "gains.h.a3", lambda spec: spec.gains.h["a3"]),
        ("bouncing-ball", "plant.J[2][2]", lambda spec: spec.plant.J[1, 1]),
        ("reversing", "modes.reverse.A[1][2]", lambda spec: spec.modes["reverse"].A[0, 1]),
        ("reversing", "timing.min_dwell", lambda spec: spec.timing.min_dwell),
    ],
)
def test_keys_of_every_kind(name, key, read):
    spec = config(name)
    assert read(spec) != 3
    assert read(type(spec).parse(grid.with_values(spec.as_dict(), [grid.key_path(spec, key)], [3.0]))) == 3


def test_ranges():
    assert grid.grid_values("k", "-0.3:0.1:5") == (-0.3, -0.2, -0.1, 0, 0.1)
    assert grid.grid_values("k", "1e-3:1:4:log") == (0.001, 0.01, 0.1, 1)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["timing.intervl=1"], "did you mean interval"),
        (["timing.interval[0]=1"], "count from 1"),
        (["timing.interval.1=1"], "timing.interval[1]"),
        (["relaxation=1"], "not one number"),
        (["plant=1"], "not one number"),
        (["simulation.duration=1"], "no bearing"),
        (["plant.A=0:0.1:1"], "count of points"),
        (["plant.A=0,5,0,7"], "decimal commas"),
        (["plant.A=nan"], "NaN"),
        (["plant.A"], "KEY=VALUES"),
        ([], "nothing is varied"),
        (["plant.A=1", "plant.A[1][1]=2"], "twice"),
        (["plant.A=1:2:1000", "plant.C=1:2:1000"], "limit"),
        (["gains.L=1", "--task", "design"], "ignores gains"),
        (["plant.A=1", "-o", "rig.yaml"], "also an input"),
        (["plant.A=1", "-o", "no/out.csv"], "folder"),
        (["plant.A=1", "--plot", "out.doc"], "picture"),
        (["plant.A=1", "--column", "overshot"], "did you mean overshoot"),
        (["timing.max_delay=-1,-2", "-j", 1], "cannot be negative"),
    ],
)
def test_bad_input_writes_nothing(cli, spec, arguments, said):
    result = cli("sweep", spec, *arguments)
    assert result.exit_code == 2 and said in result.stderr
    assert [path.name for path in Path().iterdir()] == [spec] and Path(spec).read_text() == SCALAR


def test_a_bad_point_is_a_row_and_no_cell_is_a_formula(spec, monkeypatch):
    def refuse(spec, **options):
        if spec.plant.A[0, 0] < 0:
            raise InputError("=cmd|calc is no agent")
        return obsdesign.verify(spec)

    monkeypatch.setitem(points.TASKS, "verify", refuse)
    assert obsdesign.sweep(spec, {"plant.A": [-1, 1], "max_delay": [-1, 0]}, output="o.csv", jobs=1).exit_code == 0
    rows = table("o.csv")
    assert [row["verdict"] for row in rows] == ["invalid"] * 3 + ["proven"]
    assert (rows[1]["plant.A"], rows[1]["reason"]) == (-1, "'=cmd|calc is no agent")


def interrupt_after(count):
    def progress(text):
        if f" {count}/" in text:
            raise KeyboardInterrupt

    return progress


def test_resuming_does_only_what_is_left_of_the_same_study(spec, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        obsdesign.sweep(spec, VARY, output="o.csv", jobs=1, progress=interrupt_after(4))
    with open("o.csv.partial", "a") as stream:
        stream.write('{"point": 4, "outcome": {"verd')
    for source, vary, part in (
        (obsdesign.load(spec).replace(max_delay=0.05), VARY, "spec"),
        (spec, VARY | {"gains.L[1][1]": [0.5, 0.7]}, "values"),
    ):
        with pytest.raises(InputError, match=f"differs in its {part}"):
            obsdesign.sweep(source, vary, output="o.csv", jobs=1)
    calls = []
    monkeypatch.setitem(points.TASKS, "verify", lambda spec, **_: calls.append(spec) or obsdesign.verify(spec))
    assert obsdesign.sweep(spec, VARY, output="o.csv", jobs=1).resumed == 4 and len(calls) == 2
    check_closed_form(table("o.csv"))


def test_a_point_that_breaks_is_tried_again(spec, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(points.TASKS, "verify", lambda spec, **_: obsdesign.verify(spec) if spec.gains.L < 0.6 else 1 / 0)
        first = obsdesign.sweep(spec, VARY, output="o.csv", jobs=1)
    assert (first.exit_code, first.counts["failed"]) == (3, 3)
    check_closed_form(obsdesign.sweep(spec, VARY, output="o.csv", jobs=1).rows)
    assert not Path("o.csv.partial").exists()


def test_a_script_with_no_main_guard_is_killed_and_goes_on(spec):
    Path("study.py").write_text(
        "import obsdesign, pathlib, time\n"
        "print('started', flush=True)\n"
        "def stall(text):\n"
        "    if ' 2/' in text:\n"
        "        pathlib.Path('stalled').touch()\n"
        "        time.sleep(100)\n"
        f"obsdesign.sweep('rig.yaml', {VARY}, output='o.csv', jobs=2, progress=stall)\n"
    )
    with subprocess.Popen([sys.executable, "study.py"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as script:
        while not Path("stalled").exists() and script.poll() is None:
            time.sleep(0.05)
        script.kill()
        output = script.communicate(timeout=60)[0]  # ends only once the workers, who share the pipe, are gone too
    assert (script.returncode, output) == (-signal.SIGKILL, b"started\n")
    result = obsdesign.sweep(spec, VARY, output="o.csv", jobs=1)
    assert result.resumed == 2
    check_closed_form(result.rows)


def test_a_dead_worker_costs_its_point_only(spec, monkeypatch):
    evaluate = workers._Worker.evaluate

    def sabotaged(worker, values):
        outcome = evaluate(worker, values)
        if values == (1.0,):
            worker.process.kill()
            return evaluate(worker, values)
        return outcome

    monkeypatch.setattr(workers._Worker, "evaluate", sabotaged)
    monkeypatch.setattr(workers, "in_this_process", lambda study, left: workers.in_processes(study, left, 1))
    result = obsdesign.sweep(spec, {"plant.A": [1, 3]}, jobs=1)
    assert [row["verdict"] for row in result.rows] == ["failed", "refuted"]


def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "worker_dashboard_address": None}
    settings |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    return distributed.LocalCluster(**settings, **options)


@pytest.mark.parametrize("finished", [0, 2])
def test_a_lost_scheduler_costs_no_finished_row(spec, finished):
    with local_cluster(n_workers=min(finished, 1), threads_per_worker=1) as cluster:

        def stop(text):
            if text == "verify 2/6" or "no workers" in text:
                cluster.close()

        result = obsdesign.sweep(spec, VARY, output="out.csv", scheduler=cluster.scheduler_address, progress=stop)
    assert result.exit_code == 3 and result.counts["failed"] == 6 - finished
    assert "was lost" in str(result) and "installed" not in str(result)
    assert sum(row["verdict"] != "failed" for row in table("out.csv")) == finished
    assert obsdesign.sweep(spec, VARY, output="out.csv", jobs=1).resumed == finished
    check_closed_form(table("out.csv"))


def test_on_a_dask_cluster(cli, spec):
    with local_cluster(n_workers=1, threads_per_worker=2) as cluster:
        grid = ("timing.interval[2]=0.2:0.8:3", "gains.L[1][1]=0.5,0.75")
        assert cli("sweep", spec, *grid, "--scheduler", cluster.scheduler_address, "--json").exit_code == 0
        assert sum(task.state_counts["memory"] for task in cluster.scheduler.task_prefixes.values()) == 6
    check_closed_form(table("rig.sweep.csv"))


def test_a_scheduler_that_cannot_be_used(cli, monkeypatch):
    distributed = pytest.importorskip("distributed")

    def refuse(*arguments, **options):
        raise OSError("Timed out")

    monkeypatch.setattr(distributed, "Client", refuse)
    arguments = ("sweep", CONFIGS / "oscillator.yaml", "decay_rate=1", "--scheduler", "mock")
    assert "cannot reach the Dask scheduler at mock" in cli(*arguments).stderr
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli(*arguments)
    assert result.exit_code == 2 and "obsdesign[cluster]" in result.stderr and not list(Path().iterdir())
