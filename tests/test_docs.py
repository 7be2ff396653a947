"""Runs the commands and code blocks of the manual, page by page, in a folder that holds a copy of configs/."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import obsdesign

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# The set-up scripts build an environment and run these very tests; here the environment is already there.
SET_UP = {"scripts/venv.sh": '#!/bin/sh\nexec "$@"\n', "scripts/test.sh": "#!/bin/sh\n"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_runs(page, tmp_path, monkeypatch):
    for folder in ("configs", "examples", "scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, text in SET_UP.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "docs"}
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("sh", "python", "yaml", "c", "text"), f"a block of unknown language:\n{code}"
        if language == "sh":
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        elif language == "python":
            exec(code, names)
        elif language == "yaml" and (kind := re.search(r"(?im)^kind: (\S+)", code)):
            (path := tmp_path / (title.partition("=")[2].strip('"') or "block.yaml")).write_text(code, encoding="utf-8")
            assert obsdesign.load(path).kind == kind[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
