"""The command that uses the weights of a training run."""

import shlex
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from ..training.trainee import Trainee

# Networks that a method knows from their weights alone.
_RECOGNISED = ("deblur_torch.", "spandrel")


def usage_line(cfg: DictConfig, trainee: Trainee, weights: Path) -> str | None:
    """None for a model of the user's that does not say how it is used."""
    network, part, words = cfg.model.get("network"), cfg.model.get("part"), []
    if network is not None and network is cfg.get("method"):
        keys = (f"method.{part}.{key}" for key in ("weights", "network.path"))
        key = next((key for key in keys if OmegaConf.select(cfg, key, default="?") != "?"), None)
        if key is None:
            module = "method" if part is None else f"method.{part}"
            return f"use them from Python: deblur_torch.training.load_network({module}, {str(weights)!r})"
        chosen = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
        own = [word for word in chosen if word.lstrip("+~").startswith("method")]
        words = [word for word in own if not word.startswith(("method.differentiable", key))]
        usage = key + "={}"
    elif not (usage := trainee.usage or ""):
        return None
    elif usage.startswith("method=") and network and not str(network._target_).startswith(_RECOGNISED):
        words = [f"+method.network.{key}={_flow(value)}" for key, value in network.items()]
    sources = HydraConfig.get().runtime.config_sources if HydraConfig.initialized() else []
    folders = [source.path for source in sources if source.provider == "command-line"]
    options = [word for folder in folders for word in ("--config-dir", _nearby(Path(folder)))]
    words += [word.format(weights) for word in usage.split()]
    words.sort(key=lambda word: not word.startswith("method="))
    return "use them with: " + shlex.join(["python", "run.py", *options, "input=photo.jpg", *words])


def _flow(value: object) -> str:
    """In Hydra's grammar for overrides."""
    if isinstance(value, DictConfig):
        return "{" + ",".join(f"{key!s}:{_flow(entry)}" for key, entry in value.items()) + "}"
    if OmegaConf.is_list(value):
        return "[" + ",".join(map(_flow, value)) + "]"  # type: ignore[call-overload]
    return "null" if value is None else str(value)


def _nearby(folder: Path) -> str:
    return str(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
