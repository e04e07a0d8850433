"""Report a mistyped key after one composition of the config. A launch makes two, which is slow."""

import re
from pathlib import Path

import hydra

from ..config import CONFIG_DIR
from .arguments import Arguments


def fail_early_on_typo(arguments: Arguments) -> None:
    """Raise what the launch would. Hydra alone judges a key: a false suspicion only costs time."""
    # Flags may bring other configs, and a sweep's overrides do not compose as one job's.
    if arguments.flags or arguments.sweeps or not any(map(_looks_mistyped, arguments.overrides)):
        return
    with hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        hydra.compose("config", arguments.overrides, return_hydra_config=True)


def _looks_mistyped(override: str) -> bool:
    first, *inner = re.split(r"[./@]", override.partition("=")[0])
    if first.startswith(("+", "~")) or first == "hydra":
        return False
    if first not in _words_in(CONFIG_DIR / "config.yaml"):
        return True
    return bool(inner) and not set(inner) <= _words_in(*CONFIG_DIR.rglob("*.yaml"))


def _words_in(*files: Path) -> set[str]:
    return {word for file in files for word in re.findall(r"\w+", file.read_text(encoding="utf-8"))}
