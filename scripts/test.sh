#!/usr/bin/env bash
# Lint, types, the known gains and the tests, in the project's own environment. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
run() { scripts/venv.sh --extras dev "$@"; }
run ruff check .
run ruff format --check .
run mypy
run obsdesign regress configs/gains --require-spec
run pytest -n 2 "$@"
