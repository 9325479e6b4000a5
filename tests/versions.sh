#!/bin/sh
# versions.sh oldest|newest PYTHON
#
# Runs the tests that lean on each dependency, in an environment made for the purpose: with the lower
# bounds in pyproject.toml, or with the newest release of everything.
set -eu
cd "$(dirname "$0")/.."
home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT

case $1 in
oldest) sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([^",]*\).*/\1==\2/p' pyproject.toml ;;
newest) ;;
*) echo "usage: $0 oldest|newest PYTHON" >&2 && exit 2 ;;
esac >"$home/pins.txt"

"$2" -m venv "$home/venv"
python=$home/venv/bin/python
"$python" --version
"$python" -m pip install --quiet --no-compile --only-binary :all: --constraint "$home/pins.txt" \
    . hypothesis jsonschema pytest pytest-asyncio pytest-timeout trustme

# Old libraries use what their own dependencies have deprecated since.
[ "$1" = newest ] || export PYTEST_ADDOPTS="-W ignore::DeprecationWarning"
unset PYTHONDONTWRITEBYTECODE
"$python" -m pytest -q -p no:cacheprovider \
    tests/agent/api/test_api.py \
    tests/agent/core/data/test_table.py \
    tests/agent/links/test_links.py \
    tests/agent/runner/test_runner.py \
    tests/controller/planners/test_blp.py \
    tests/deploy/cli/test_overview.py \
    tests/deploy/experiment/inputs/test_topology.py \
    tests/deploy/experiment/inputs/test_trace.py \
    tests/deploy/experiment/report \
    tests/leafward/client/test_clients.py \
    tests/leafward/scenario \
    tests/leafward/test_values.py
"$python" -m pytest -q -p no:cacheprovider -m '' tests/live/test_reaching.py
