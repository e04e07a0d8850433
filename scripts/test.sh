#!/usr/bin/env bash
# Set up .venv with every extra that the tests cover, and run them. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
prepare test
# The tests' images are small, so processes serve them better than threads. -n 0 runs just one.
OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} exec .venv/bin/python -m pytest -n auto --maxprocesses 4 "$@"
