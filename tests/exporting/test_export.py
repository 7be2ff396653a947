"""Generated C and Python against the library's observer, closed forms and SciPy; MAT files against the gain file."""

import ast
import functools
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from generated import CC, build, in_c, in_python, languages, needs_compiler
from support import CONFIGS, FROZEN, solved

import obsdesign
from obsdesign.exporting.names import identifiers
from obsdesign.kinds import kind_named

HOSTILE = [
    "*/ int broken; /*",
    "what??/\n#error injected",
    "\"\"\"''' + exit(3) \\",
    "é ω 速度\u202e",
    "int",
    "a b",
    "a_b",
    "A-B",
    "$name ${NAME} {0} \\N{x}",
    "7" * 80,
    "names",
]


def judge(**spec):
    result = obsdesign.verify(spec) if "gains" in spec else obsdesign.design(spec)
    assert result.verdict == "proven", result
    return result


def sporadic(A, C, interval, L=None, plant=(), **keys):
    gains = {} if L is None else {"gains": {"L": L}}
    return judge(kind="sporadic", plant={"A": A, "C": C, **dict(plant)}, timing={"interval": interval}, **gains, **keys)


def with_hostile_modes():
    modes = {name: {"A": [[-k]], "C": [[1]]} for k, name in enumerate(HOSTILE)}
    arcs = [{"from": HOSTILE[k - 1], "to": name, "output": name} for k, name in enumerate(HOSTILE)]
    gains = {"L": {name: [[1.0 + k]] for k, name in enumerate(HOSTILE)}}
    return judge(kind="switched", modes=modes, transitions=arcs, timing={"min_dwell": 0.5}, gains=gains)


def with_hostile_states():
    n = len(HOSTILE)
    return sporadic(-np.eye(n), np.eye(n), [0.1, 0.2], np.eye(n) / 2, {"states": HOSTILE, "outputs": HOSTILE})


OSCILLATOR = [[0, 1], [-1, 0]]
CASES = {
    "sporadic": lambda: solved("oscillator-delay"),
    "inputs": lambda: sporadic(OSCILLATOR, np.eye(2), [0.2, 1], np.eye(2) / 2, {"B": [[0], [1]], "D": [[0.3], [0]]}),
    "by_gap": lambda: sporadic(
        OSCILLATOR,
        [[1, 0]],
        [0.2, 1],
        gains={"by_gap": [{"up_to": 0.5, "L": [[1], [1.2]]}, {"up_to": 1, "L": [[1], [0.6]]}]},
    ),
    "holdoff and recovery": lambda: judge(
        kind="sporadic",
        plant={"A": [[0, 1], [0, 0]], "B": [0, 1]},
        sensors={"gps": {"C": [1, 0], "interval": [0, 1], "noise": 0.01}},
        noise={"process": [0, 1]},
    ),
    "discrete": lambda: sporadic(
        [[0.9, 0.2], [0, 0]], [[1, 0]], [0.1, 0.4], [[0.5], [0.1]], {"B": [[0], [1]], "dt": 0.1}
    ),
    "no motion": lambda: sporadic([[0]], [[1]], [0.1, 1], [[0.5]]),
    "stiff": lambda: sporadic([[-1e5, 1e5], [0, -0.1]], [[0, 1]], [0.2, 1], [[0.5], [0.5]]),
    "badly scaled": lambda: sporadic([[0, 1e3], [-1e9, 0]], [[1, 0]], [2e-7, 1e-6], [[1], [600]]),
    "sampled-network": lambda: obsdesign.verify(FROZEN / "sampled-network.gains.yaml"),
    "intermittent-network": lambda: obsdesign.verify(FROZEN / "intermittent-network.gains.yaml"),
    "hybrid": lambda: judge(
        kind="hybrid",
        plant={"F": OSCILLATOR, "J": [[1, 0], [0, -0.8]], "Hc": [[1, 0]], "Hd": [[0, 1]]},
        timing={"interval": [0.5, 1]},
        gains={"method": "flow-jump", "Lc": [[2], [1]], "Ld": [[0.1], [-0.5]]},
    ),
    "switched": lambda: solved("four-modes"),
    "hostile modes": with_hostile_modes,
    "hostile states": with_hostile_states,
}


@functools.cache
def case(name):
    return CASES[name]()


@languages
@pytest.mark.parametrize(
    "name", ["by_gap", "holdoff and recovery", "discrete", "sampled-network", "intermittent-network", "hybrid"]
)
def test_matches_the_library_on_a_random_schedule(name, run, tmp_path):
    result, rng = case(name), np.random.default_rng(1)
    kind = kind_named(result.spec.kind)
    observer, scale = kind.observer(result.spec, result.gains), result.spec.time_scale
    start = rng.standard_normal(len(result.spec.state_names))
    state, steps, expected = observer.start(start), [], []
    for _ in range(200):
        row = rng.standard_normal(len(observer.channels))
        markers = list(getattr(observer, "markers", ()))
        row[markers] = rng.integers(2, size=len(markers))
        for channel, labels in observer.labels.items():
            row[observer.channels.index(channel)] = rng.integers(len(labels))
        row[rng.random(len(row)) < 0.3] = np.nan
        gap = scale * rng.uniform(0, 1.2) * (rng.random() > 0.05)
        steps.append((round(gap, 1) + 0.02 if name == "discrete" else gap, row))
        state = observer.update(observer.flow(state, steps[-1][0]), row)
        expected.append(observer.estimate(state))
    statuses, estimates = run(result, tmp_path, start, steps)
    assert min(statuses) >= 0
    assert (np.abs(estimates - expected) <= 1e-9 * np.abs(expected).max(axis=0)).all()


@languages
def test_follows_the_update_law_written_out_with_scipy(run, tmp_path):
    result, rng = case("inputs"), np.random.default_rng(2)
    plant, x, u, steps, expected = result.spec.plant, np.array([1.0, -2.0]), 0.0, [], []
    for _ in range(30):
        dt, row = rng.uniform(0.2, 1), rng.standard_normal(3)
        flow = scipy.linalg.expm(np.block([[plant.A, plant.B], [np.zeros((1, 3))]]) * dt)
        x, u = flow[:2] @ [*x, u], row[2]
        x = x + result.gains.L @ (row[:2] - plant.C @ x - plant.D @ [u])
        steps.append((dt, row))
        expected.append(x)
    assert run(result, tmp_path, [1, -2], steps)[1] == pytest.approx(np.array(expected), abs=1e-12)


@languages
def test_a_slow_mode_survives_beside_a_very_fast_one(run, tmp_path):
    result = sporadic([[-1e9, 1e9], [0, -0.1]], [[0, 1]], [0.2, 1], [[0.5], [0.5]])
    gaps = np.array([1e-9, 0.37, 1.0, 100.0])
    t = np.cumsum(gaps)
    slow, fast = np.exp(-0.1 * t), np.exp(-1e9 * t)
    estimates = run(result, tmp_path, [0, 1], [(dt, [np.nan]) for dt in gaps])[1]
    assert estimates == pytest.approx(np.column_stack([(slow - fast) / (1 - 1e-10), slow]), rel=1e-11, abs=0)


@languages
def test_an_outage_far_beyond_the_longest_gap(run, tmp_path):
    estimates = run(case("sporadic"), tmp_path, [1, 0], [(12345.678, [np.nan])])[1]
    assert estimates[0] == pytest.approx([np.cos(12345.678), -np.sin(12345.678)], abs=1e-10)


@languages
def test_gaps_outside_the_guarantee_are_flagged(run, tmp_path):
    quiet, sample = [np.nan], [1.0]
    steps = [(0.01, sample), (0.1, sample), (0.5, sample), (0.6, quiet), (0.6, sample), *[(0.1, quiet)] * 9]
    statuses, _ = run(case("sporadic"), tmp_path, [0, 0], [*steps, (0.1, sample)])
    assert statuses == [0, 1, 0, 0, 1, *[0] * 10]


@languages
def test_each_agent_has_its_own_timer(run, tmp_path):
    result = judge(
        kind="intermittent-network",
        plant={"A": [[-1]]},
        agents={"fast": {"C": [[1]], "interval": [0.1, 0.2]}, "slow": {"C": [[1]], "interval": [0.3, 0.4]}},
        graph={"edges": [["fast", "slow"]]},
        gains={"gamma": 0.1},
    )
    fast, slow = [0, 0, 1, 0], [0, 0, 0, 1]
    steps = [(0.15, fast), (0.15, fast), (0.05, slow), (0.1, fast), (0.05, slow), (0.2, fast)]
    assert run(result, tmp_path, [0], steps)[0] == [0, 0, 0, 0, 1, 1]


@languages
def test_bad_steps_and_rows_change_nothing(run, tmp_path):
    good = [1.0, 0.0, np.nan]
    steps = [(dt, good) for dt in (-1, np.nan, np.inf)] + [(0.1, [np.inf, 0, np.nan]), (0.1, [1.7e308, 0, 5])]
    steps += [(0.1, [1, 0, label]) for label in (-1, 2, 0.5, 1e300)]
    statuses, estimates = run(case("switched"), tmp_path, [1, 2], steps)
    assert max(statuses) < 0 and (estimates == [1, 2]).all()


@languages
def test_overflow_is_refused(run, tmp_path):
    statuses, estimates = run(sporadic([[30]], [[1]], [0.01, 0.1], [[1]]), tmp_path, [1], [(100, [0]), (0.1, [np.nan])])
    assert statuses[0] < 0 and estimates[:, 0] == pytest.approx([1, np.exp(3)])


@needs_compiler
def test_two_observers_link_together_and_name_their_positions(tmp_path):
    obsdesign.export(case("hostile states"), "c", tmp_path / "rig.c")
    obsdesign.export(case("switched"), output=tmp_path / "2 é.h", name="int")
    checks = "RIG_X_A_B != 6 || RIG_X_A_B_2 != 5 || RIG_X_A_B_3 != 7 || RIG_IN_INT != 4 || INT_LABEL_B != 1"
    build(tmp_path, f'#include "rig.h"\n#include "2 é.h"\nint main(void) {{ return {checks}; }}\n', "2 é.c", "-O2")
    assert subprocess.run([tmp_path / "main"], timeout=30).returncode == 0
    fast = subprocess.run([CC, "-ffast-math", "-c", "rig.c"], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert fast.returncode and "-ffast-math" in fast.stderr


def test_generated_code_carries_law_and_guarantee_and_needs_nothing_else(cli, tmp_path):
    file = obsdesign.load(FROZEN / "sporadic.gains.yaml")
    for target in ("c", "python"):
        assert cli("export", file.path, "--to", target).exit_code == 0
    for name in ("observer.c", "observer.h", "observer.py"):
        text = (tmp_path / name).read_text(encoding="ascii")
        assert "xhat+ = xhat + L (y - C xhat)" in text
        assert f"{file.guarantee.overshoot:g} exp(-{file.guarantee.decay_rate:g} t)" in text
    source = (tmp_path / "observer.c").read_text()
    assert re.findall(r"#include (.*)", source) == ['"observer.h"', "<float.h>", "<math.h>"]
    assert "alloc(" not in source
    nodes = list(ast.walk(ast.parse((tmp_path / "observer.py").read_text())))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {node.names[0].name for node in nodes if isinstance(node, ast.Import)}
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"numpy"}


@needs_compiler
def test_text_in_a_gain_file_stays_text(tmp_path):
    file = case("sporadic").gain_file()
    claim = file.guarantee.model_copy(update={"assumptions": tuple(x * 9 for x in HOSTILE)})
    edited = obsdesign.GainFile(file.spec, file.gains, file.certificate, claim)
    steps = [(0.5, [1.0])]
    assert in_c(edited, tmp_path, [0, 0], steps)[1] == pytest.approx(in_python(edited, tmp_path, [0, 0], steps)[1])
    assert runpy.run_path(str(tmp_path / "rig.py"))["GUARANTEE"]["assumptions"] == list(claim.assumptions)


@pytest.mark.filterwarnings("error")
def test_the_python_module_keeps_names_and_takes_rows_by_name(tmp_path):
    obsdesign.export(case("hostile modes"), output=tmp_path / "rig.py")
    module = runpy.run_path(str(tmp_path / "rig.py"))
    observer = module["Observer"]()
    before = observer.copy()
    for name in HOSTILE:
        observer.step(1.0, {"y1": 1, "event": name})
        assert module["LOCATIONS"][observer.location] == name
    assert before.location == 0 and not before.estimate.any() and observer.estimate.any()
    for row in ({"typo": 1}, {"event": "typo"}, [1, 2, 3, 4]):
        with pytest.raises(ValueError, match=r"not one of|one value for each"):
            observer.correct(row)


def test_identifiers_are_distinct_in_any_case():
    words = identifiers([*HOSTILE, "a_b_2", "ω", "δ", "7" * 81, "INT"], "n")
    assert len({word.lower() for word in words}) == len(words)
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", word) for word in words)


def read_mat(result, folder):
    obsdesign.export(result, "mat", folder / "rig.mat")
    return scipy.io.loadmat(folder / "rig.mat", simplify_cells=True)


@pytest.mark.parametrize("name", CASES)
def test_mat_holds_the_guarantee_and_the_law(name, tmp_path):
    result, content = case(name), read_mat(case(name), tmp_path)
    assert content["update_law"] == result.gain_file().as_dict()["update_law"]
    assert content["guarantee"]["decay_rate"] == result.guarantee.decay_rate
    assert set(content["gains"]) == set(result.gains.as_dict())


def test_mat_holds_exact_numbers_and_true_names(tmp_path):
    result = case("sporadic")
    obsdesign.export(result, "mat", tmp_path / "rig.mat")
    content = scipy.io.loadmat(tmp_path / "rig.mat")
    assert np.array_equal(content["L"], result.gains.L) and np.array_equal(content["A"], OSCILLATOR)
    assert np.array_equal(content["certificate"]["P"][0, 0], result.certificate.P)
    assert b"Created on" not in content["__header__"]
    gains = read_mat(case("hostile modes"), tmp_path)["gains"]["L"]
    assert list(gains.pop("names")) == HOSTILE
    assert list(gains.values()) == [1.0 + k for k in range(len(HOSTILE))]


def test_gains_that_are_not_proven_are_not_exported(cli, tmp_path):
    content = (FROZEN / "sporadic.gains.yaml").read_text(encoding="utf-8")
    (tmp_path / "false.yaml").write_text(re.sub(r"overshoot: [\d.]+", "overshoot: 1.0", content), encoding="utf-8")
    for source, code in ((CONFIGS / "tracker-jitter.yaml", 1), ("false.yaml", 3)):
        result = cli("export", source, "-o", "rig.c", "--json")
        assert result.exit_code == code and "files" not in result.json
    assert [path.name for path in tmp_path.iterdir()] == ["false.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "no format"),
        (("--to", "rust"), "unknown"),
        (("--to", "mat", "-o", "rig.c"), "End it in .mat"),
        (("-o", "rig.c", "--name", "9 lives"), "must be a letter"),
        (("-o", 'a"b.c'), "#include"),
        (("-o", "math.c"), "#include"),
        (("-o", "missing/rig.c"), "Create its folder"),
        (("-o", "mine.c"), "not an earlier export"),
        (("--to", "python", "-o", "gains.yaml"), "also an input"),
    ],
)
def test_bad_arguments_leave_the_folder_as_it_was(arguments, message, cli, tmp_path):
    shutil.copy(FROZEN / "sporadic.gains.yaml", "gains.yaml")
    (tmp_path / "mine.h").write_text("int mine;\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = cli("export", "gains.yaml", *arguments)
    assert result.exit_code == 2 and message in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_exporting_again_gives_the_same_files(cli, tmp_path):
    def exported():
        files = cli("export", FROZEN / "sporadic.gains.yaml", "--to", "c", "-o", "rig", "--json").json["files"]
        return {name: (tmp_path / name).read_bytes() for name in files}

    first = exported()
    assert list(first) == ["rig.c", "rig.h"] and exported() == first
