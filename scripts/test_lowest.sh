#!/usr/bin/env bash
# Run the tests with the lowest version of each direct dependency, in a throwaway environment.
set -euo pipefail
cd "$(dirname "$0")/.."
home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
"${PYTHON:-python3}" -m venv "$home"
pins=$("$home/bin/python" -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = [own for name in ("cpu", "fits", "heic", "raw") for own in project["optional-dependencies"][name]]
print(*(own.replace(">=", "==") for own in project["dependencies"] + extras))')
# shellcheck disable=SC2086
"$home/bin/pip" install --quiet --disable-pip-version-check $pins pytest pytest-xdist hypothesis
# DeepInverse has lower bounds of its own.
OMP_NUM_THREADS=1 PYTHONPATH=$PWD "$home/bin/python" -m pytest --ignore deblur_torch/interop "$@"
