"""Configs: composing the packaged YAML, checking settings, and building what they name."""

from .building import build
from .loading import CONFIG_DIR, SHARED_KEYS, compose, default_option, options, unknown

__all__ = ["CONFIG_DIR", "SHARED_KEYS", "build", "compose", "default_option", "options", "unknown"]
