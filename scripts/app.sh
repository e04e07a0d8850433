#!/usr/bin/env bash
# Set up .venv with the page's extra, and start the page. Arguments go to run.py.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
prepare app
exec .venv/bin/python run.py task=app "$@"
