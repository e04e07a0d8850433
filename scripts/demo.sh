#!/usr/bin/env bash
# Set up .venv and run the demo. Arguments go to run.py; paths in them count from the current folder.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
(cd "$root" && prepare "")
exec "$root/.venv/bin/python" "$root/run.py" "$@"
