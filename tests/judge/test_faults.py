"""Limits on input, interrupted writes, and solvers that misbehave."""

import errno
import os
import signal
import subprocess
import sys
import time

import cvxpy
import pytest
from oversized import OVERSIZED
from support import CONFIGS, FROZEN, config

import obsdesign
from obsdesign import limits
from obsdesign.numerics.lmi import external, solving

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and POSIX signals")
OLD = "the old gain file\n"


@pytest.mark.parametrize("name", OVERSIZED)
def test_input_past_a_limit_is_refused(cli, tmp_path, name):
    (tmp_path / "big.yaml").write_text(OVERSIZED[name]())
    result = cli("design", "big.yaml")
    assert result.exit_code == 2
    assert "limit" in result.stderr
    assert result.stderr.startswith("big.yaml")


def test_the_file_reference_states_every_limit():
    text = (CONFIGS.parent / "docs" / "files.md").read_text(encoding="utf-8")
    stated = {
        name: value >> 20 if name.endswith("BYTES") else value for name, value in vars(limits).items() if name.isupper()
    }
    assert [name for name, value in stated.items() if f" {value:,} " not in text] == []


def test_an_unknown_format_version_says_so(cli, tmp_path):
    (tmp_path / "new.yaml").write_text((FROZEN / "sporadic.gains.yaml").read_text().replace("gains/1", "gains/7"))
    result = cli("verify", "new.yaml")
    assert result.exit_code == 2
    assert "unknown format version" in result.stderr


@pytest.mark.parametrize(
    ("fault", "code"), [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_the_old_file_and_no_litter(cli, tmp_path, monkeypatch, fault, code):
    def fail(descriptor):
        raise fault

    (old := tmp_path / "out.yaml").write_text(OLD)
    monkeypatch.setattr(os, "fsync", fail)
    assert cli("verify", FROZEN / "sporadic.gains.yaml", "-o", old).exit_code == code
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.yaml": OLD}


@linux
@pytest.mark.parametrize(
    ("sabotage", "code"),
    [
        ("os.fsync = lambda _: os.kill(os.getpid(), 9)", -9),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", 2),
    ],
)
def test_a_kill_or_a_short_write_leaves_the_old_file(tmp_path, sabotage, code):
    (old := tmp_path / "out.yaml").write_text(OLD)
    program = f"import os, resource; from obsdesign.cli import main; {sabotage}; main()"
    arguments = ["verify", FROZEN / "sporadic.gains.yaml", "-o", old]
    done = subprocess.run([sys.executable, "-B", "-c", program, *arguments], capture_output=True, text=True)
    assert (done.returncode, old.read_text()) == (code, OLD)
    assert "Traceback" not in done.stderr


class Panic(BaseException):
    pass


def panic(*args, **kwargs):
    os.write(1, b"noise from C\n")
    raise Panic


FAULTS = {
    "failed (Panic)": panic,
    "crashed": lambda *args, **kwargs: os.kill(os.getpid(), signal.SIGKILL),
    "did not answer in time": lambda *args, **kwargs: time.sleep(60),
}


@linux
@pytest.mark.parametrize("trouble", FAULTS)
def test_a_solver_that_misbehaves_gives_a_verdict(monkeypatch, capfd, trouble):
    monkeypatch.setattr(cvxpy.Problem, "solve", FAULTS[trouble])
    monkeypatch.setattr(external, "_GRACE", 0.0)
    monkeypatch.setattr(solving, "_LONGEST_SOLVE", 0.5)
    hard = config("oscillator").replace(decay_rate=1.1)
    without_fallback = obsdesign.design(hard.replace(relaxation="grid"))
    assert without_fallback.verdict == "undecided"
    assert trouble in without_fallback.reason
    assert obsdesign.design(hard).verdict == "proven"
    assert capfd.readouterr().out == ""
