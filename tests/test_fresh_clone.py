"""The README's first command runs without any file that git ignores, and with no obsdesign on the PATH."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import obsdesign

README = (ROOT / "README.md").read_text(encoding="utf-8")
FIRST_COMMAND = re.search(r"(?:```sh\n|`(?=obsdesign |scripts/))([^`\n]+)", README)[1]

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("git"), reason="needs a shell and git")


@pytest.fixture
def clone(tmp_path):
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if listed.returncode:
        pytest.skip(f"git cannot list the files: {listed.stderr}")
    for name in listed.stdout.split("\0")[:-1]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_file():
            shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def first_command(clone, **variables):
    environment = {"PATH": os.defpath, "HOME": str(clone), **variables}
    return subprocess.run(["bash", "-c", FIRST_COMMAND], cwd=clone, env=environment, capture_output=True, text=True)


def test_the_first_command_proves_the_spec_that_the_readme_shows(clone):
    """Only pip is a stand-in, as it needs a network. It installs the clone's code on the libraries of this test."""
    script(clone / "launcher", f'PYTHONPATH="{clone}" exec "{sys.executable}" -m obsdesign "$@"')
    script(clone / ".venv/bin/pip", "cp launcher .venv/bin/obsdesign")
    done = first_command(clone)
    assert done.returncode == 0, done.stderr
    source = obsdesign.load(clone / "drone.gains.yaml").spec.source
    assert f"\n{source.read_text(encoding='utf-8')}```" in README


def test_a_failed_installation_does_not_read_as_refuted(clone):
    script(clone / ".venv/bin/pip", "exit 1")
    done = first_command(clone)
    assert done.returncode == 2
    assert "pip failed" in done.stderr


def test_an_old_python_is_named_and_leaves_no_environment_behind(clone):
    script(clone / "old", f'exec "{sys.executable}" -c "import sys; sys.version_info = (3, 10); $2"')
    done = first_command(clone, PYTHON="./old")
    assert done.returncode == 2
    assert "not Python 3.11 or later" in done.stderr
    assert not (clone / ".venv").exists()
