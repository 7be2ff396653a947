"""Runs the commands and code blocks of the manual, page by page, in a folder that holds a copy of configs/."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import reference
from generated import CC, FLAGS
from support import ROOT

import obsdesign

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# The set-up scripts build an environment and run these very tests; here the environment is already there.
SET_UP = {"scripts/venv.sh": '#!/bin/sh\nexec "$@"\n', "scripts/test.sh": "#!/bin/sh\n"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_runs(page, tmp_path, monkeypatch):
    for folder in ("configs", "examples", "scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, script in SET_UP.items():
        (tmp_path / name).write_text(script)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names, text = {"__name__": "docs"}, page.read_text(encoding="utf-8")
    for language, title, code in BLOCK.findall(text):
        assert language in ("sh", "python", "yaml", "c", "text"), f"a block of unknown language:\n{code}"
        if language == "sh":
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        elif language == "c" and CC:
            subprocess.run([CC, *FLAGS, "-I.", "-xc", "-c", "-", "-o", "block.o"], input=code, text=True, check=True)
        elif language == "python":
            exec(code, names)
        elif language == "yaml" and (kind := re.search(r"(?im)^kind: (\S+)", code)):
            (path := tmp_path / (title.partition("=")[2].strip('"') or "block.yaml")).write_text(code, encoding="utf-8")
            assert f"obsdesign fit {path.name}" in text or obsdesign.load(path).kind == kind[1]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_index_lists_every_page():
    index = (DOCS / "index.md").read_text(encoding="utf-8")
    pages = [page.relative_to(DOCS).as_posix() for page in PAGES[1:]]
    assert [page for page in pages if f"({page})" not in index] == ["index.md"]


def test_the_reference_is_that_of_the_code():
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run scripts/reference.py"


@pytest.mark.parametrize("page", [ROOT / "README.md", DOCS / "tutorial.md"], ids=name_of)
def test_the_table_shown_is_what_a_design_gives(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    spec, shown = (next(code for own, _, code in blocks if own == language) for language in ("yaml", "text"))
    (source := Path("spec.yaml")).write_text(spec, encoding="utf-8")
    if page.name == "tutorial.md":
        runpy.run_path(str(ROOT / "examples" / "rover_log.py"), run_name="__main__")
        source = obsdesign.fit(source, "rover.csv")
    table = {line.split()[0]: float(line.split()[1]) for line in shown.splitlines()[1:]}
    assert dict(obsdesign.design(source).guarantee.std) == pytest.approx(table, rel=0.02)
