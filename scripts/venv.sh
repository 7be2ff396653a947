#!/usr/bin/env bash
# Runs a command in the project's own environment, which it sets up in .venv on first use.
# Usage: scripts/venv.sh [--extras NAMES] COMMAND...
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
extras=""
if [ "${1:-}" = "--extras" ]; then
  extras="[$2]"
  shift 2
fi
stamp="$root/.venv/installed-$(cat "$root/pyproject.toml" "$root/constraints.txt" <(echo "$extras") | cksum | cut -d' ' -f1)"
if [ ! -e "$stamp" ]; then
  echo "setting up $root/.venv" >&2
  [ -x "$root/.venv/bin/pip" ] || "${PYTHON:-$(command -v python3 || command -v python)}" -m venv "$root/.venv"
  "$root/.venv/bin/pip" install --quiet --no-compile --disable-pip-version-check -c "$root/constraints.txt" -e "$root$extras" >&2
  touch "$stamp"
fi
PATH="$root/.venv/bin:$PATH" exec "$@"
