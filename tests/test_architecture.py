"""Imports point one way, and the verifier stands alone."""

import ast
import graphlib
import importlib.util
import subprocess
import sys

import pytest
from support import FROZEN, ROOT

import obsdesign
from obsdesign.kinds import KINDS

# A part may import its own layer and those before it.
LAYERS = [
    {"errors", "limits", "packaged"},
    {"kernel"},
    {"numerics"},
    {"model"},
    {"search", "simulation"},
    {"synthesis"},
    {"kinds"},
    {"files"},
    {"judge"},
    {"exporting", "reporting"},
    {"api"},
    {"studies"},
    {"cli", "__init__", "__main__"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "obsdesign").rglob("*.py")}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)


OWN = [(module, name) for module in MODULES for name in imports(module) if name.startswith("obsdesign.")]


def test_imports_point_one_way():
    ranked = [(module, name) for module, name in OWN if name != "obsdesign.__version__"]
    assert len(ranked) > 100
    assert [pair for pair in ranked if RANK[pair[1].split(".")[1]] > RANK[pair[0].split(".")[1]]] == []


def home(name):
    """The module that defines an imported name."""
    found = [module for module in (name, f"{name}.__init__") if module in MODULES]
    return found[0] if found else home(name.rpartition(".")[0])


def test_imports_form_no_circle():
    """Imports inside functions and for type checking count too. The package root imports its names on use."""
    needs = {module: set() for module in MODULES}
    for module, name in OWN:
        needs[module] |= {home(name)} - {"obsdesign.__init__"}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(MODULES)


def test_only_the_package_root_names_a_kind_from_outside_its_folder():
    folders = [f"obsdesign.kinds.{folder}." for folder in KINDS.values()]
    crossing = [(m, name) for m, name in OWN for f in folders if name.startswith(f) and not m.startswith(f)]
    assert {module for module, _ in crossing} == {"obsdesign.__init__"}


def test_every_public_name_exists():
    assert [name for name in obsdesign.__all__ if not callable(getattr(obsdesign, name))] == []


def loaded_by(statement):
    program = f"import sys, obsdesign; {statement}; print(*sys.modules)"
    return subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout.split()


def test_verifying_gain_files_of_every_kind_loads_no_solver_and_no_design_code():
    files = [str(path) for path in FROZEN.glob("*.yaml") if path.stem.split(".")[0] in KINDS]
    assert len(files) == len(KINDS)
    loaded = loaded_by(f"assert not any(obsdesign.verify(file).exit_code for file in {files})")
    assert [name for name in loaded if name.startswith(("cvxpy", "obsdesign.synthesis")) or ".design" in name] == []


@pytest.mark.parametrize("heavy", ["numpy", "pydantic"])
def test_help_loads_no_heavy_library(heavy):
    assert heavy not in loaded_by("from obsdesign.cli import main; main(['--help'], standalone_mode=False)")
