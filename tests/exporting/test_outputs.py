"""Which files an export may replace, and that its C compiles under any name."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from generated import CC, FLAGS, needs_compiler
from support import FROZEN

import obsdesign
from obsdesign.exporting import c
from obsdesign.exporting.c_text import DOUBLE
from obsdesign.exporting.collisions import without_collisions
from obsdesign.exporting.subject import Subject
from obsdesign.exporting.targets import contents_of

GAINS = FROZEN / "sporadic.gains.yaml"


@pytest.mark.parametrize("folder", [(), ("-o", ".")], ids=["no output", "a folder"])
@pytest.mark.parametrize(("target", "name"), [("c", "observer.c"), ("python", "observer.py"), ("mat", "observer.mat")])
def test_only_an_earlier_export_is_replaced_without_being_named(cli, tmp_path, target, name, folder):
    (file := tmp_path / name).write_text("my own work\n")
    refused = cli("export", GAINS, "--to", target, *folder)
    assert refused.exit_code == 2
    assert refused.stderr.startswith(f"{name}: would be overwritten")
    assert {path: path.read_text() for path in tmp_path.iterdir()} == {file: "my own work\n"}

    assert cli("export", GAINS, "-o", name).exit_code == 0
    first = file.read_bytes()
    assert cli("export", FROZEN / "sporadic-kalman.gains.yaml", "--to", target, *folder).exit_code == 0
    assert file.read_bytes() != first


def test_only_an_earlier_report_is_replaced_without_being_named(cli):
    shutil.copy(GAINS, "index.yaml")
    (page := Path("index.html")).write_text("my own page\n")
    assert cli("report", "index.yaml", "--runs", 1).exit_code == 2
    assert page.read_text() == "my own page\n"
    assert cli("report", "index.yaml", "--runs", 1, "-o", page).exit_code == 0
    assert cli("report", "index.yaml", "--runs", 1).exit_code == 0


def compile_in(folder, *arguments):
    done = subprocess.run([CC, *FLAGS, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@needs_compiler
@pytest.mark.parametrize("name", ["half", "int", "real", "main", "sqrt", "state", "NAN", "3-axis", "time"])
def test_the_self_test_passes_under_an_awkward_name(tmp_path, name):
    obsdesign.export(FROZEN / "sporadic-kalman.gains.yaml", output=tmp_path / f"{name}.c", self_test=True)
    compile_in(tmp_path, f"{name}.c", f"{name}_test.c", "-lm", "-o", "test")
    assert subprocess.run([tmp_path / "test"]).returncode == 0


@needs_compiler
@pytest.mark.parametrize("file", sorted(FROZEN.glob("*.gains.yaml")), ids=lambda path: path.name)
def test_every_name_that_makes_a_private_identifier_public_compiles(tmp_path, file):
    """The names are read from the code, so that a new identifier in a template is tried too."""
    subject = Subject(obsdesign.load(file), "proven", "", DOUBLE, None)
    header, source = c.generate(subject, "rig", "rig.h")
    endings = "|".join(set(re.findall(r"\b(?:rig|RIG)_(\w+)", header)))
    names = set(re.findall(rf"\b([A-Za-z]\w*?)_(?:{endings})\b", source))
    paths = [tmp_path / "rig.c", tmp_path / "rig.h"]
    for name in {name.lower() for name in names}:
        for path, content in zip(paths, contents_of(subject, "c", paths, name), strict=True):
            path.write_bytes(content)
        compile_in(tmp_path, "-fsyntax-only", "rig.c")


def test_a_private_identifier_gives_way_and_nothing_else_changes():
    def generate(name):
        return [
            f'#include "a_step.h"\nint a_step, a_step_, A_OK, a_b; /* a_step */ int {name}_step, {name.upper()}_OK;'
        ]

    expected = '#include "a_step.h"\nint a_step__, a_step_, A_OK_, a_b; /* a_step */ int a_step, A_OK;'
    assert without_collisions(generate, "a") == [expected]


@pytest.mark.parametrize(
    ("name", "note"),
    [("sem", "<semaphore.h> also has sem_init"), ("x", "<unistd.h> also has X_OK"), ("time", "time.h hides")],
)
def test_a_clash_with_the_c_library_is_named(tmp_path, name, note):
    plain, clashing = (obsdesign.export(GAINS, output=tmp_path / f"{stem}.c").notes for stem in ("rig", name))
    assert len(clashing) == len(plain) + 1
    assert any(text.startswith(note) for text in clashing)
