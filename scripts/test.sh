#!/usr/bin/env bash
# Lint, types, the known gains, the site and the tests, in the project's own environment. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
export OPENBLAS_NUM_THREADS=1 # two test processes already fill two cores
unset PYTHONDONTWRITEBYTECODE # or each command that a test starts would compile every library again
run() { scripts/venv.sh --extras dev "$@"; }
run ruff check .
run ruff format --check .
run mypy &
types=$!
run obsdesign regress configs/gains --require-spec
run mkdocs build --strict --site-dir site
wait "$types"
run pytest -n 2 --dist worksteal "$@"
