# Sourced by demo.sh and test.sh. `prepare EXTRAS` installs the project into .venv, unless it is up to date.

prepare() {
    local extras=$1 stamp=".venv/installed-${1:-base}"
    if [ ! -x .venv/bin/python ]; then
        "${PYTHON:-python3}" -m venv .venv
    fi
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into .venv; the first time takes a few minutes." >&2
        .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}"
        cp pyproject.toml "$stamp"
    fi
}
