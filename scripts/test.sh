#!/usr/bin/env bash
# Lint, types and tests, in the project's own environment. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
run() { scripts/venv.sh --extras dev "$@"; }
run ruff check .
run ruff format --check .
run mypy
run pytest -n 2 "$@"
