"""Runs the self-test of exported C on an emulated Cortex-M4, and reads the MAT export with Octave.

    python scripts/on_target.py [GAIN_FILE ...]

With no file it takes the shipped ones. It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi, qemu-system-arm
and octave. It exits 1 if a test fails.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.cortex import emulated

import obsdesign

SHIPPED = Path(__file__).resolve().parent.parent / "configs" / "gains"
TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm", "octave-cli")


def on_the_chip(result: obsdesign.Result, precision: str, folder: Path) -> str:
    try:
        obsdesign.export(result, "c", folder / "rig.c", precision=precision, self_test=True)
    except obsdesign.InputError:
        return "refused"
    if not (folder / "rig.c").exists():
        return "not proven"
    step = emulated(folder / "rig.c", folder / "rig_test.c")
    return f"FAILS at step {step}" if step else "passes"


def in_octave(result: obsdesign.Result, folder: Path) -> str:
    """Octave must find the kind and the guarantee's figures, to the last digit."""
    obsdesign.export(result, "mat", folder / "rig.mat")
    assert result.guarantee is not None
    figures = {key: x for key, x in result.guarantee.figures().items() if "." not in key}
    checks = [f"strcmp(kind, '{result.spec.kind}')", "isstruct(gains)"]
    checks += [f"guarantee.{key} == {x!r}" for key, x in figures.items()]
    command = ["octave-cli", "--eval", f"load rig.mat; assert({' && '.join(checks)})"]
    return "FAILS" if subprocess.run(command, cwd=folder, capture_output=True, timeout=60).returncode else "reads it"


def main(paths: list[Path]) -> int:
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        sys.exit(f"{', '.join(missing)} not found.\n\n{__doc__}")
    failed = False
    for path in paths:
        result, found = obsdesign.verify(path), {}
        for task in ("double", "single", "Octave"):
            with tempfile.TemporaryDirectory() as name:
                found[task] = (
                    in_octave(result, Path(name)) if task == "Octave" else on_the_chip(result, task, Path(name))
                )
        print(f"{path.name}: " + "; ".join(f"{task} {outcome}" for task, outcome in found.items()), flush=True)
        failed |= any(outcome.startswith("FAILS") for outcome in found.values())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]] or sorted(SHIPPED.glob("*.gains.yaml"))))
