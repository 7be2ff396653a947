"""Shared by the tests of all kinds."""

import functools
from pathlib import Path

import obsdesign

ROOT = Path(__file__).resolve().parent.parent
CONFIGS = ROOT / "configs"
FROZEN = ROOT / "tests" / "frozen"
FAULTS = ROOT / "tests" / "faults"


def config(name):
    return obsdesign.load(CONFIGS / f"{name}.yaml")


@functools.cache
def solved(name):
    """The verdict on a shipped config: its own gains if it has some, else a design."""
    spec = config(name)
    return obsdesign.design(spec) if spec.gains is None else obsdesign.verify(spec)
