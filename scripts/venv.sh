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
fail() {
  echo "$root/.venv cannot be set up: $1" >&2
  exit 2 # 1 would read as the verdict `refuted`
}
stamp="$root/.venv/installed-$(cat "$root/pyproject.toml" "$root/constraints.txt" <(echo "$extras") | cksum | cut -d' ' -f1)"
if [ ! -e "$stamp" ]; then
  echo "setting up $root/.venv" >&2
  if [ ! -x "$root/.venv/bin/pip" ]; then
    python="${PYTHON:-$(command -v python3 || echo python)}"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
      fail "$python is not Python 3.11 or later. Name one, as in PYTHON=python3.12."
    "$python" -m venv "$root/.venv" || fail "venv failed. On Debian and Ubuntu, install python3-venv."
  fi
  "$root/.venv/bin/pip" install --quiet --no-compile --disable-pip-version-check -c "$root/constraints.txt" -e "$root$extras" >&2 ||
    fail "pip failed. Mend what it says above, and run the command again."
  touch "$stamp"
fi
PATH="$root/.venv/bin:$PATH" exec "$@"
