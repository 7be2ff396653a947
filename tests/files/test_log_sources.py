"""Where rows come from and go to: epoch stamps, positions, several files, pipes; and pandas' matrix headers."""

import subprocess
import sys

import numpy as np
import pytest
from tracks import PLANT, designed, jittered, track, write

import obsdesign
from obsdesign import InputError

TIMES, _, Y = track(jittered(40).round(3))


def speeds(log, **options):
    return obsdesign.run(designed("kalman"), log, **options).table["speed"]


@pytest.fixture
def expected(tmp_path):
    return speeds(write(tmp_path / "plain.csv", time=TIMES, gps=Y))


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_stamps_since_1970_in_any_unit(tmp_path, expected, per_second):
    stamps = (1_700_000_000 + TIMES) * per_second
    log = write(tmp_path / "log.csv", timestamp=stamps.round().astype(int) if per_second > 1 else stamps, gps=Y)
    np.testing.assert_allclose(speeds(log), expected, atol=1e-4)


def test_stamps_since_1970_stay_as_they_are_for_a_plant_in_their_unit(tmp_path):
    spec = obsdesign.Sporadic(plant={"A": 0, "C": 1}, interval=(500, 1500), gains={"L": 0.5})
    result = obsdesign.run(spec, write(tmp_path / "log.csv", timestamp=1.7e12 + 1000 * TIMES, y1=Y))
    assert result.details["run"]["covered"]


def test_a_column_t_is_the_time_only_if_nothing_else_can_be(tmp_path, expected):
    for columns in ({"T": 20 + np.sin(TIMES)}, {"T": 20 + TIMES, "Zeit": TIMES}, {"T [°C]": TIMES}, {"T": TIMES / 99}):
        with pytest.raises(InputError, match=r"may as well be a temperature.*--time"):
            speeds(write(tmp_path / "log.csv", **columns, gps=Y))
    for columns in ({"T": 20 + TIMES, "t": TIMES}, {"T": 20 + 2 * TIMES, "elapsed": TIMES}, {"T [s]": TIMES}):
        np.testing.assert_allclose(speeds(write(tmp_path / "log.csv", **columns, gps=Y)), expected)
    assert (
        "`T`, was taken as the time" in obsdesign.run(designed(), write(tmp_path / "a.csv", T=TIMES, gps=Y)).notes[-1]
    )


@pytest.mark.parametrize("head", ["", "# ground truth\n# file: a.bag\n", "# timestamp tx ty\n", "a b c\n"])
def test_columns_by_position(tmp_path, expected, head):
    (log := tmp_path / "log.txt").write_text(head + "".join(f"{t} 7 {y}\n" for t, y in zip(TIMES, Y, strict=True)))
    np.testing.assert_allclose(speeds(log, time="1", columns={"gps": "3"}), expected)
    with pytest.raises(InputError, match="column 4, but the log has 3"):
        speeds(log, time="1", columns={"gps": "4"})
    with pytest.raises(InputError, match="no header" if "ty" not in head and "c" not in head else "no column is named"):
        speeds(log)


def test_one_file_per_sensor_gives_the_estimates_of_the_joined_file(tmp_path, monkeypatch):
    monkeypatch.setattr("obsdesign.files.logs._BLOCK_ROWS", 7)
    sensors = {name: {"C": C, "interval": (0.5, 3), "noise": 1} for name, C in (("gps", [1, 0]), ("wheel", [0, 1]))}
    result = obsdesign.design(obsdesign.Sporadic(plant=PLANT, sensors=sensors, noise={"process": 1}, method="kalman"))
    times, a, b = np.arange(60.0), np.arange(60) % 3 != 1, np.arange(60) % 2 == 1
    a[40:50], values = False, np.sin(times)
    whole = {"time": times[a | b], "gps": np.where(a, values, np.nan)[a | b], "wheel": np.where(b, 1.0, np.nan)[a | b]}
    expected = obsdesign.run(result, write(tmp_path / "all.csv", **whole))
    gps = write(tmp_path / "gps.csv", time=times[a], value=values[a])
    wheel = write(tmp_path / "wheel.csv", time_ms=1000 * times[b], value=np.ones(30))
    found = obsdesign.run(result, [gps, wheel], columns={"gps": "gps.csv:value", "wheel": "wheel.csv:value"})
    for name in expected.table:
        np.testing.assert_allclose(found.table[name], expected.table[name], atol=1e-12)
    assert found.details["run"]["gaps"]["outside"]["first"] == [
        {"timer": "gps", "line": 29, "file": str(gps), "gap": 11}
    ]
    with pytest.raises(InputError, match="none of the logs has the column `wheel`"):
        obsdesign.run(result, [gps, wheel], columns={"gps": "gps.csv:value"})


def test_logs_with_dates_share_one_clock(tmp_path, expected):
    dates = np.datetime_as_string(np.datetime64("2024-01-01") + (TIMES * 1000).round().astype("m8[ms]"))
    logs = [write(tmp_path / f"{k}.csv", time=dates[k::2], gps=Y[k::2]) for k in (1, 0)]
    np.testing.assert_allclose(speeds(logs), expected, atol=1e-9)
    with pytest.raises(InputError, match="Write the times of all logs alike"):
        speeds([logs[0], tmp_path / "plain.csv"])


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_a_pipe_in_and_appending_out(tmp_path, expected, name):
    designed("kalman").save(tmp_path / "g.yaml")
    (out := tmp_path / "out").write_text("kept\n")
    command = [sys.executable, "-m", "obsdesign", "run", "g.yaml", "-", "-o", name]
    with out.open("a") as stream:
        text = (tmp_path / "plain.csv").read_bytes()
        done = subprocess.run(command, cwd=tmp_path, input=text, stdout=stream, stderr=subprocess.PIPE, check=True)
    assert out.read_text().startswith("kept\ntime,") and done.stderr.startswith(b"proven")
    np.testing.assert_allclose(np.loadtxt(out, delimiter=",", skiprows=2)[:, 2], expected)
    assert not (tmp_path / "-").exists()


@pytest.mark.parametrize(
    ("A", "B", "C"),
    [
        ("0,1\n0.0,1.0\n-1.0,0.0", "0\n0.0\n1.0", "0,1\n1.0,0.0"),
        ("0,1\n0,1\n-1,0", "0\n0\n1", "0,1\n1,0"),
        ("0,1\n-1.0,0.0", "0\n1.0", "1,0"),
        ("0,1\n-1,0", "0\n1", "0,1\n1.0,0.0"),
    ],
)
def test_the_header_that_pandas_writes_is_told_from_a_first_row(tmp_path, A, B, C):
    for name, text in {"A": A, "B": B, "C": C}.items():
        (tmp_path / f"{name}.csv").write_text(text + "\n")
    (path := tmp_path / "rig.yaml").write_text(
        "kind: sporadic\nplant: {A: A.csv, B: B.csv, C: C.csv}\ntiming: {interval: 1}"
    )
    plant = obsdesign.load(path).plant
    assert (plant.A.tolist(), plant.B.tolist(), plant.C.tolist()) == ([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]])
