"""Exported code against the library, in single precision, with late rows, and under other compilers."""

import csv
import functools
import re
import runpy
import shutil
import subprocess
import tempfile

import numpy as np
import pytest
from bench import cortex
from bench.exported import servo
from generated import CC, DRIVER, FLAGS, build, feed, in_c, languages, needs_compiler
from support import CONFIGS, FROZEN

import obsdesign
from obsdesign.exporting.subject import Subject
from obsdesign.exporting.vectors import followed, vectors

SHIPPED = {path.name.split(".")[0]: path for path in sorted((CONFIGS / "gains").glob("*.gains.yaml"))}
SINGLE_DRIVER = DRIVER.replace("double start", "float start").replace("%lf", "%f")
LATE_DRIVER = r"""
#include <stdio.h>
#include "rig.h"
int main(void)
{
    static rig_history history;
    double row[RIG_CHANNELS], dt, age;
    rig_history_init(&history, NULL);
    while (scanf("%lf %lf", &dt, &age) == 2) {
        for (int c = 0; c < RIG_CHANNELS; c++) if (scanf("%lf", &row[c]) != 1) return 1;
        printf("%d", (int)rig_receive(&history, dt, age, row));
        for (int i = 0; i < RIG_ESTIMATES; i++) printf(" %.17g", rig_estimate(&history.now)[i]);
        printf("\n");
    }
    return 0;
}
"""


def two_sensors(**keys):
    """A cart with an input, a late sensor with correlated outputs, and an angle that wraps."""
    sensors = {
        "camera": {"C": np.eye(2), "interval": [0.2, 0.5], "max_delay": 0.3, "noise": [[0.04, 0.01], [0.01, 0.09]]},
        "wheel": {"C": [1, 0], "outputs": ["turn"], "interval": [0.1, 0.2], "noise": 0.01, "wraps": {"turn": 2}},
    }
    plant = {"A": [[0, 1], [0, -0.3]], "B": [0, 1]} | keys.pop("plant", {})
    return obsdesign.Sporadic(plant=plant, sensors=sensors, noise={"process": [0, 1]}, **keys)


OWN = {
    "servo": servo,
    "fixed": two_sensors,
    "kalman": lambda: two_sensors(method="kalman"),
    "stepped kalman": lambda: two_sensors(method="kalman", plant={"A": [[1, 0.1], [0, 0.9]], "dt": 0.1}),
}


@functools.cache
def case(name):
    result = obsdesign.design(OWN[name]()) if name in OWN else obsdesign.verify(SHIPPED[name])
    assert result.exit_code == 0, result
    return result


def subject_of(name):
    return Subject(case(name).gain_file(), "", "")


def log_of(name, dtype=np.float64):
    subject, spec = subject_of(name), case(name).spec
    steps = 6 if spec.kind == "hybrid" else 60  # the library integrates these laws slowly
    return vectors(subject.law, subject.observer, len(spec.state_names), spec.time_scale, subject.period, dtype, steps)


def stepped(name, steps, first):
    law = subject_of(name).law
    return np.array([law.estimate(state) for state in followed(law, first, steps)])


def assert_close(found, expected, tolerance=1e-9):
    assert (np.abs(found - expected) <= tolerance * np.abs(expected).max(axis=0)).all()


@needs_compiler
@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_gain_file_matches_run(name, tmp_path):
    log, shape, tolerance = log_of(name), subject_of(name).observer, subject_of(name).program.tolerance
    times = np.cumsum([0, *log.gaps[1:]])
    log.rows[0, list(shape.held)] = np.nan_to_num(log.rows[0, list(shape.held)])
    with (tmp_path / "log.csv").open("w", newline="") as stream:
        lines = [["time", *shape.channels]]
        for time, row in zip(times.tolist(), log.rows.tolist(), strict=True):
            cells = zip(shape.channels, row, strict=True)
            lines.append(
                [time, *("" if x != x else shape.labels[c][int(x)] if c in shape.labels else x for c, x in cells)]
            )
        csv.writer(stream).writerows(lines)
    table = obsdesign.run(case(name), tmp_path / "log.csv", initial=log.first).table
    statuses, found = in_c(case(name), tmp_path, log.first, list(zip(np.diff(times, prepend=0), log.rows, strict=True)))
    assert min(statuses) >= 0
    assert_close(found, np.column_stack([table[column] for column in shape.estimates]), tolerance)


@languages
@pytest.mark.parametrize("name", OWN)
def test_any_gap_and_any_part_of_a_row(name, run, tmp_path):
    rng, scale, period = np.random.default_rng(4), case(name).spec.time_scale, subject_of(name).period
    gaps = scale * rng.choice([0, 0.1, 0.3, 1, 30], 200, p=[0.25, 0.25, 0.3, 0.18, 0.02]) * rng.random(200)
    gaps = np.round(gaps / period) * period if period else gaps
    gaps[::7] = 1e-3 if name == "servo" else gaps[::7]
    rows = rng.standard_normal((200, len(subject_of(name).observer.channels)))
    rows[rng.random(rows.shape) < 0.4] = np.nan
    if name == "fixed":  # C orders the samples of an instant only while no sensor repeats in it
        gaps[1:][(gaps[1:] == 0) & (gaps[:-1] == 0)] = 0.1
        rows[:-1, :2][gaps[1:] == 0] = rows[:, 2][gaps == 0] = np.nan
    steps, first = list(zip(gaps, rows, strict=True)), rng.standard_normal(len(case(name).spec.state_names))
    assert_close(run(case(name), tmp_path, first, steps)[1], stepped(name, steps, first))


def late_in_c(result, folder, calls, precision="double"):
    obsdesign.export(result, "c", folder / "rig.c", precision=precision)
    build(folder, LATE_DRIVER if precision == "double" else LATE_DRIVER.replace("double", "float").replace("%lf", "%f"))
    table = feed(folder, [x for dt, age, row in calls for x in (dt, age, *row)])
    return table[:, 0] < 0, table[:, 1:]


def late_in_python(result, folder, calls):
    obsdesign.export(result, "python", folder / "rig.py")
    history, refused, found = runpy.run_path(str(folder / "rig.py"))["History"](), [], []
    for call in calls:
        try:
            refused.append(history.receive(*call) is None)
        except ValueError:
            refused.append(True)
        found.append(history.now.estimate)
    return np.array(refused), np.array(found)


@pytest.mark.parametrize("run", [pytest.param(late_in_c, marks=needs_compiler), late_in_python])
@pytest.mark.parametrize("name", ["fixed", "kalman"])
def test_late_rows_count_at_the_time_they_were_taken(name, run, tmp_path):
    log, delay = log_of(name), case(name).spec.max_delay
    taken = np.cumsum(log.gaps)
    arrived = taken + delay * np.random.default_rng(5).choice([0, 0.5, 1], len(taken))
    order = np.argsort(arrived, kind="stable")
    assert (np.diff(order) < 0).any()
    calls = list(zip(np.diff(arrived[order], prepend=0), (arrived - taken)[order], log.rows[order], strict=True))
    refused, found = run(case(name), tmp_path, [*calls, (0.0, 50 * delay, log.rows[0]), (-1.0, 0.0, log.rows[0])])
    assert refused.tolist() == [False] * len(calls) + [True] * 2 and (found[-2:] == found[-3]).all()
    for count in (10, 31, len(calls)):
        known = np.sort(order[:count])
        gaps = np.diff([0, *taken[known], arrived[order[count - 1]]])
        steps = zip(gaps, [*log.rows[known], np.full(log.rows.shape[1], np.nan)], strict=True)
        assert found[count - 1] == pytest.approx(stepped(name, steps, np.zeros(2))[-1], rel=1e-8, abs=1e-9)


def in_single(result, folder, first, steps):
    obsdesign.export(result, "c", folder / "rig.c", precision="single")
    build(folder, SINGLE_DRIVER)
    table = feed(folder, [*first, *(x for dt, row in steps for x in (dt, *row))])
    assert table[:, 0].min() >= 0
    return table[:, 1:]


@needs_compiler
@pytest.mark.parametrize("name", ["servo", "oscillator", "three-rates"])
def test_single_precision_stays_within_the_bound_in_its_header(name, tmp_path):
    log, shape = log_of(name, np.float32), subject_of(name).observer
    steps = list(zip(log.gaps, log.rows, strict=True)) * 10
    found, expected = in_single(case(name), tmp_path, log.first, steps), stepped(name, steps, log.first)
    sizes = dict(zip(shape.channels, np.abs(np.nan_to_num(log.rows)).max(axis=0), strict=True))
    sizes |= dict(zip(shape.estimates, np.abs(expected).max(axis=0), strict=True))
    text = re.sub(r"\n \* {5}", " ", (tmp_path / "rig.h").read_text().split("Rounding\n")[1])
    for state, deviation in zip(shape.estimates, np.abs(found - expected).max(axis=0), strict=True):
        terms = re.findall(r"(\S+) \|(.*?)\|", re.search(rf"  {state}: (.*)", text)[1])
        assert 0 < deviation <= sum(float(share) * sizes[of] for share, of in terms) <= 3000 * deviation


@needs_compiler
def test_rounding_does_not_reorder_a_late_sample_and_another_of_its_instant(tmp_path):
    """Times are whole ticks, as on a chip, and each camera frame shares its tick with a sample of the wheel."""
    rng, nan = np.random.default_rng(6), np.nan
    ticks = np.cumsum(rng.integers(100, 200, 300))
    events = [(tick, 0, [nan, nan, rng.normal(0, 0.1), nan]) for tick in ticks]
    events += [
        (tick + age, age, [*rng.normal(0, 0.1, 2), nan, nan])
        for tick, age in zip(ticks[::2], rng.integers(100, 301, 150), strict=True)
    ]
    arrived, ages, rows = zip(*sorted(events, key=lambda event: event[0]), strict=True)
    calls = list(zip(np.diff(arrived, prepend=0) / 1000, np.divide(ages, 1000), rows, strict=True))
    double, single = (late_in_c(case("fixed"), tmp_path, calls, precision)[1] for precision in ("double", "single"))
    assert_close(single, double, 1e-4)


@needs_compiler
def test_a_single_precision_filter_survives_a_sensor_far_better_than_its_start(tmp_path):
    """P − K C P loses all its digits here, and with them its sign."""
    sensors = {"laser": {"C": [1, 0], "interval": [0.09, 0.11], "noise": 1e-8}}
    spec = {"plant": {"A": [[0, 1], [0, 0]]}, "sensors": sensors, "noise": {"process": [0, 1e-6]}, "method": "kalman"}
    result = obsdesign.verify(obsdesign.Sporadic(**spec, gains={"P0": [1e4, 1e4]}))
    found = in_single(result, tmp_path, [0, 0], [(0.1, [1 + 0.05 * k]) for k in range(1, 40)])
    assert found[3:, 1] == pytest.approx(0.5, abs=1e-4)


def test_single_precision_is_refused_where_rounding_would_add_up(cli, tmp_path):
    spec = obsdesign.Sporadic(plant={"A": [[0]], "C": [[1]]}, interval=(1, 2), gains={"L": [[1e-6]]})
    obsdesign.verify(spec).save("slow.yaml")
    refused = cli("export", "slow.yaml", "-o", "rig.c", "--precision", "single")
    assert refused.exit_code == 2 and "single precision is not enough" in refused.stderr
    assert cli("export", "slow.yaml", "-o", "rig.py", "--self-test").exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["slow.yaml"]


def test_gains_that_hold_only_in_double_are_not_exported_in_single(tmp_path):
    spec = obsdesign.Sporadic(plant={"A": [[20]], "C": [[1]]}, interval=(0.9, 1), gains={"L": [[1 + 1e-10]]})
    assert obsdesign.export(spec, "c", tmp_path / "rig.c", precision="single").verdict == "proven"
    spec = spec.replace(plant={"A": [[20]], "C": [[3]]}, gains={"L": [[1 / 3]]})
    assert obsdesign.verify(spec).verdict == "proven"
    with pytest.raises(obsdesign.InputError, match="single precision"):
        obsdesign.export(spec, "c", tmp_path / "third.c", precision="single")
    assert not (tmp_path / "third.c").exists()


def self_tested(folder, compiler, *flags):
    command = [compiler, *flags, *FLAGS[1:], "rig.c", "rig_test.c", "-lm", "-o", "test"]
    compiled = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert compiled.returncode == 0, compiled.stderr
    return subprocess.run([folder / "test"], env={"ASAN_OPTIONS": "detect_leaks=0"}, timeout=30).returncode


SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@functools.cache
def sanitizes(compiler):
    """Some systems lack the libraries, or cannot map the sanitizer's memory."""
    with tempfile.TemporaryDirectory() as folder:
        command = f"{compiler} {SANITIZED[0]} -x c - -o t && ASAN_OPTIONS=detect_leaks=0 ./t"
        text = "int main(void) { return 0; }"
        return not subprocess.run(
            command, shell=True, cwd=folder, input=text, text=True, capture_output=True
        ).returncode


@pytest.mark.parametrize(
    ("compiler", "language", "name", "precision"),
    [
        ("gcc", "c", "kalman", "single"),
        ("gcc", "c", "four-modes-inputs", "double"),
        ("g++", "c++", "fixed", "double"),
        ("g++", "c++", "tank", "double"),
        ("clang", "c", "servo", "single"),
        ("clang", "c", "noisy-motor", "double"),
        ("clang++", "c++", "kalman", "double"),
        ("clang++", "c++", "two-agents", "single"),
    ],
)
def test_the_self_test_passes_under_sanitizers(compiler, language, name, precision, tmp_path):
    if not shutil.which(compiler) or not sanitizes(compiler):
        pytest.skip(f"no {compiler} with working sanitizers")
    obsdesign.export(case(name), "c", tmp_path / "rig.c", precision=precision, self_test=True)
    standard = "-std=c99" if language == "c" else "-std=c++11"
    assert self_tested(tmp_path, compiler, "-x", language, standard, "-Wdouble-promotion", *SANITIZED) == 0


@needs_compiler
@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_self_test_fails_on_other_gains(precision, cli, tmp_path):
    options = ("--to", "c", "-o", "rig.c", "--precision", precision)
    files = cli("export", FROZEN / "sporadic.gains.yaml", *options, "--self-test", "--json").json["files"]
    assert files == ["rig.c", "rig.h", "rig_test.c"] and self_tested(tmp_path, CC) == 0
    file = obsdesign.load(FROZEN / "sporadic.gains.yaml")
    obsdesign.verify(file.spec.replace(gains={"L": 0.98 * file.gains.L})).save("other.yaml")
    assert cli("export", "other.yaml", *options).exit_code == 0
    assert self_tested(tmp_path, CC) in (1, 2)


@pytest.mark.skipif(cortex.COMPILER is None, reason="no compiler for the Cortex-M4")
@pytest.mark.parametrize("name", ["servo", "kalman"])
def test_single_precision_needs_no_double_on_a_cortex_m4(name, tmp_path):
    def built(precision):
        obsdesign.export(case(name), "c", tmp_path / "rig.c", precision=precision)
        return cortex.footprint(tmp_path / "rig.c")

    single, double = built("single"), built("double")
    assert single.calls <= {"memcpy", "memmove", "memset", "sqrtf", "floorf"} and "__aeabi_dmul" in double.calls
    assert 0 < single.tables < double.tables < 8000 and 0 < single.stack < double.stack < 4000
