"""Exit 1 means `refuted`. Every other ending has another code, a message and no traceback, and leaves no litter."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import click
import pytest
from support import CONFIGS, FROZEN

import obsdesign

GAINS = FROZEN / "sporadic.gains.yaml"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full, POSIX signals and any bytes in a name")


def started(*arguments, before="pass", **options):
    """Runs the program in a process of its own, after the statement `before`."""
    program = f"import os, signal; from obsdesign.cli import main; {before}; main()"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.run([sys.executable, "-c", program, *arguments], **options)


@pytest.fixture(params=["closed pipe", "full disk"])
def broken(request):
    """A descriptor on which every write fails."""
    if request.param == "full disk":
        writer = os.open("/dev/full", os.O_WRONLY)
    else:
        reader, writer = os.pipe()
        os.close(reader)
    yield writer
    os.close(writer)


@linux
@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["--version"],
        ["verify", "--help"],
        ["verify", GAINS, "--json"],
        ["verify", GAINS, "-o", "-"],
    ],
    ids=lambda arguments: " ".join(text for text in arguments if isinstance(text, str)),
)
def test_output_that_cannot_be_written_exits_2(broken, arguments):
    done = started(*arguments, stdout=broken)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1, done.stderr


@linux
@pytest.mark.parametrize("arguments", [["nonsense"], ["verify", "--json"], ["init", "nonsense", "--json"]], ids=str)
def test_bad_input_exits_2_though_no_message_can_be_written(broken, arguments):
    assert started(*arguments, stdout=broken, stderr=broken).returncode == 2


@linux
def test_a_deleted_current_folder_is_bad_input(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    done = started("verify", GAINS, "-o", "out.yaml", before=f"os.rmdir({str(folder)!r})", cwd=folder)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr


@linux
def test_a_latin_1_file_name_serves_like_any_other(cli):
    spec, gains = os.fsdecode(b"caf\xe9.yaml"), os.fsdecode(b"caf\xe9.gains.yaml")
    shutil.copy(CONFIGS / "oscillator.yaml", spec)
    assert cli("design", spec).exit_code == 0
    assert obsdesign.load(gains).spec.source == Path(spec).resolve()
    for arguments in (
        ("regress", gains, "--require-spec", "--junit", "out.xml"),
        ("verify", gains, "--json"),
        ("report", gains, "--runs", 1),
        ("export", gains, "--to", "c"),
        ("export", gains, "--to", "mat"),
        ("simulate", gains, "--plot", os.fsdecode(b"\xe9.svg"), "-o", os.fsdecode(b"\xe9.csv")),
        ("sweep", spec, "goal.decay_rate=0.1,0.2", "-j", 1, "--plot", "sweep.svg"),
    ):
        done = cli(*arguments)
        assert done.exit_code == 0, (arguments, done.stderr)
    assert cli("verify", os.fsdecode(b"absent\xe9.yaml")).exit_code == 2


class Panic(BaseException):
    pass


@pytest.mark.parametrize(
    ("error", "code", "verdict"),
    [
        (ZeroDivisionError("by a bug"), 70, "failed"),
        (Panic(), 70, "failed"),
        (SystemExit(1), 70, "failed"),
        (EOFError(), 70, "failed"),
        (click.ClickException("from a library"), 70, "failed"),
        (MemoryError(), 2, "invalid"),
        (OSError(errno.EIO, "Input/output error"), 2, "invalid"),
        (KeyboardInterrupt(), 130, None),
        (click.Abort(), 130, None),
    ],
    ids=repr,
)
def test_no_exception_reads_as_refuted(cli, monkeypatch, error, code, verdict):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(obsdesign, "verify", fail)
    monkeypatch.delenv("OBSDESIGN_TRACEBACK", raising=False)
    done = cli("verify", GAINS, *["--json"] * bool(verdict))
    assert done.exit_code == code
    assert len(done.stderr.splitlines()) == 1
    assert (json.loads(done.stdout)["verdict"] if done.stdout else None) == verdict


def test_the_traceback_of_an_internal_error_can_be_asked_for(cli, monkeypatch):
    monkeypatch.setattr(obsdesign, "verify", lambda *arguments, **options: 1 / 0)
    monkeypatch.setenv("OBSDESIGN_TRACEBACK", "1")
    assert "Traceback" in cli("verify", GAINS).stderr


def test_refuted_gains_exit_1():
    assert started("verify", CONFIGS / "tracker-jitter.yaml").returncode == 1


@linux
@pytest.mark.parametrize(
    ("name", "arguments", "code"),
    [
        ("SIGTERM", ["verify", GAINS, "-o", "old.c"], -15),
        ("SIGTERM", ["export", GAINS, "-o", "old.c", "--self-test"], -15),
        ("SIGHUP", ["verify", GAINS, "-o", "old.c"], -1),
        ("SIGINT", ["export", GAINS, "-o", "old.c"], 130),
    ],
)
def test_a_signal_during_a_write_leaves_the_old_file_and_nothing_else(tmp_path, name, arguments, code):
    (tmp_path / "old.c").write_text("old")
    usual = "signal.default_int_handler" if name == "SIGINT" else "signal.SIG_DFL"  # the test's runner may ignore it
    before = f"signal.signal(signal.{name}, {usual}); os.fsync = lambda _: signal.raise_signal(signal.{name})"
    assert started(*arguments, before=before, cwd=tmp_path).returncode == code
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.c": "old"}


@linux
def test_a_write_leaves_the_callers_signal_handlers_alone(tmp_path, monkeypatch):
    received = []
    hangup = signal.getsignal(signal.SIGHUP)
    before = signal.signal(signal.SIGTERM, lambda number, frame: received.append(number))
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    try:
        obsdesign.verify(GAINS).save(tmp_path / "new.yaml")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert received == [signal.SIGTERM]
    assert signal.getsignal(signal.SIGHUP) is hangup
    assert os.listdir(tmp_path) == ["new.yaml"]


def test_junit_has_only_the_attributes_of_the_jenkins_schema(cli):
    counts = {"name", "time", "tests", "failures", "errors"}
    allowed = {
        "testsuites": counts,
        "testsuite": counts,
        "testcase": {"name", "classname", "time"},
        "error": {"message", "type"},
        "system-out": set(),
    }
    Path("broken.gains.yaml").write_text("format: obsdesign-gains/1\n")
    cli("regress", GAINS, "broken.gains.yaml", "--junit", "out.xml")
    elements = list(ElementTree.parse("out.xml").iter())
    assert {element.tag for element in elements} == allowed.keys()
    assert [(element.tag, key) for element in elements for key in element.attrib.keys() - allowed[element.tag]] == []
