#!/usr/bin/env bash
# Build the manual into docs/_build, running the gallery. Any warning is an error. Arguments go to Sphinx.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
if [ -f .venv/installed-test ]; then prepare test; else prepare docs; fi
rm -rf docs/_build docs/gallery
exec .venv/bin/python -m sphinx -q -W --keep-going "$@" docs docs/_build
