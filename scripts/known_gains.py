"""Writes configs/gains/NAME.gains.yaml for every config that ends proven or checked, or for the named ones.

python scripts/known_gains.py [NAME ...]
"""

from __future__ import annotations

import sys
from pathlib import Path

import obsdesign

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
GAINS = CONFIGS / "gains"
# These show a failure on purpose.
WITHOUT_GAINS = {
    "hidden-oscillator-blind": "refuted",
    "mass-spring-mistyped": "refuted",
    "oscillator-blind": "refuted",
    "tracker-jitter": "refuted",
    "two-agents-as-printed": "refuted",
}


def main(names: list[str]) -> int:
    GAINS.mkdir(exist_ok=True)
    surprises = []
    for name in names or sorted(path.stem for path in CONFIGS.glob("*.yaml")):
        spec = obsdesign.load(CONFIGS / f"{name}.yaml")
        result = obsdesign.design(spec) if spec.gains is None else obsdesign.verify(spec)
        print(f"{name}: {result}", flush=True)
        if not result.exit_code:
            result.save(GAINS / f"{name}.gains.yaml")
        if WITHOUT_GAINS.get(name) != (result.verdict if result.exit_code else None):
            surprises.append(name)
    if surprises:
        print(f"not as WITHOUT_GAINS expects: {', '.join(surprises)}", file=sys.stderr)
    return int(bool(surprises))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
