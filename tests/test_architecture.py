"""Imports point one way, and the verifier stands alone."""

import ast
import graphlib
import importlib.util
import re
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


def test_the_kernel_imports_only_errors_and_limits_and_no_optimiser():
    used = {name for module in MODULES if module.startswith("obsdesign.kernel.") for name in imports(module)}
    assert {name.split(".")[1] for name in used if name.startswith("obsdesign.")} == {"kernel", "errors", "limits"}
    libraries = {name.split(".")[0] for name in used} - sys.stdlib_module_names
    assert libraries == {"obsdesign", "numpy", "scipy", "flint"}
    assert [name for name in used if name.startswith("scipy.optimize")] == []


def test_no_kind_rounds_a_bound_by_itself():
    """One file confirms a refutation in rational arithmetic, on which no `proven` rests."""
    rounding = {module for module in MODULES for name in imports(module) if name.startswith("flint")}
    assert {module for module in rounding if ".kinds." in module} <= {"obsdesign.kinds.switched.hidden"}


CHECK_WITH_A_FLOAT = """
from obsdesign.kernel.arithmetic.base import Arithmetic
from obsdesign.kernel.arithmetic.enclosed import Exact
from obsdesign.kernel.system import Linear, Mode

def check(A: Exact, L: Exact, C: Exact, P: Exact, arithmetic: Arithmetic) -> None:
    closed = arithmetic.minus_product(A, L, C)
    arithmetic.positive(-P @ closed)
    Mode(closed)
    arithmetic.positive(-P @ (A - L @ C))  # rejected
    arithmetic.norm(L @ C)  # rejected
    arithmetic.flow(A, 1.0)  # rejected
    Mode(A - L @ C)  # rejected
    Linear(L @ C)  # rejected
    Arithmetic()  # rejected
"""


def test_mypy_rejects_a_float_in_a_check(tmp_path):
    (tmp_path / "check.py").write_text(CHECK_WITH_A_FLOAT, encoding="utf-8")
    command = [sys.executable, "-m", "mypy", str(tmp_path / "check.py")]
    errors = subprocess.run(command, cwd=ROOT, check=False, capture_output=True, text=True).stdout.splitlines()
    lines = {int(error.split("check.py:")[1].split(":")[0]) for error in errors if ": error:" in error}
    assert lines == {k + 1 for k, line in enumerate(CHECK_WITH_A_FLOAT.split("\n")) if line.endswith("rejected")}


def test_the_manual_names_every_module_of_the_kernel_and_gives_its_size():
    page = (ROOT / "docs" / "kernel.md").read_text(encoding="utf-8")
    files = list((ROOT / "obsdesign" / "kernel").rglob("*.py"))
    assert [path.name for path in files if path.stem != "__init__" and f"`{path.name}`" not in page] == []
    stated = int(re.search(r"about ([\d,]+) lines", page)[1].replace(",", ""))
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in files) == pytest.approx(stated, rel=0.03)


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
