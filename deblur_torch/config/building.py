"""From a config to the modules that it names."""

import re
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from .loading import SHARED_KEYS, read


def build(node: DictConfig) -> Any:
    """Instantiate a config node. A constructor's complaint comes through unwrapped."""
    seeding, missed = _seeding(node), _shared_keys_missed(node)
    try:
        with seeding:
            built = instantiate(node, _convert_="all")
    except InstantiationException as error:
        cause: BaseException = error
        while isinstance(cause, InstantiationException) and cause.__cause__ is not None:
            cause = cause.__cause__
        if isinstance(cause, ValueError | TypeError | OSError):
            raise cause from None
        hint = " Is its folder on PYTHONPATH?" * isinstance(cause, ImportError)
        raise ValueError(" ".join(str(error).split()) + hint) from error
    unset = {key: value for key, value in missed.items() if getattr(built, key, ...) == read("config")[key]}
    return built.with_settings(**unset) if unset and hasattr(built, "with_settings") else built


def _shared_keys_missed(node: DictConfig) -> dict[str, Any]:
    """The run's `SHARED_KEYS` that a method's YAML does not hand on. They must reach a user's method too."""
    root = node._get_parent()
    if node._key() != "method" or not isinstance(root, DictConfig):
        return {}
    return {key: root[key] for key in SHARED_KEYS if key not in node and key in root}


def _seeding(node: DictConfig) -> AbstractContextManager:
    """A user's layers draw their first weights from the global generators, so those get the run's seed."""
    if not re.search(r"'_target_': '(?!deblur_torch\.)", str(OmegaConf.to_container(node))):
        return nullcontext()
    from ..randomness import seeded  # loads torch

    seed = node.get("seed", node._get_root().get("seed"))  # type: ignore[attr-defined]
    return seeded(seed) if isinstance(seed, int) else nullcontext()
