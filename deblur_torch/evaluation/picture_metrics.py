"""The metrics that `task.metrics` names. PSNR and SSIM belong to the protocol; any other is a YAML file."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor, nn

from .. import config
from ..interruptions import as_damage
from ..io.decoding import import_extra
from .ssim import ssim

PROTOCOL_METRICS = ("psnr", "ssim")

_DESCRIPTION = ("title", "higher_is_better", "needs_sharp")
_OTHER_COLUMNS = re.compile(
    r"name|run|dataset|status|message|format_version|reference|seconds|peak_mib|confidence|success"
    r"|kernel_(side|extent|similarity)|.*_(picture|input|sparse|epll|nonblind)"
)


class Metric:
    """`settings` build a callable of `(picture, sharp)`, each (1, 3, H, W) in 0..1, that gives one number.

    With `needs_sharp: false` it takes the picture alone. `title` and `higher_is_better` serve the tables.
    """

    def __init__(self, name: str, settings: Mapping[str, Any], device: torch.device) -> None:
        if "_target_" not in settings:
            raise ValueError(f"the metric {name} needs a _target_, which builds it")
        self.name, self.device, self.needs_sharp = name, device, settings.get("needs_sharp", True)
        arguments = {key: value for key, value in settings.items() if key not in _DESCRIPTION}
        self.function = config.build(OmegaConf.create(arguments))
        if not callable(self.function):
            raise ValueError(f"the metric {name} cannot be called: a function needs _partial_: true")
        if isinstance(self.function, nn.Module):
            self.function.to(device).eval()
        direction = settings.get("higher_is_better", getattr(self.function, "higher_is_better", None))
        if not isinstance(direction, bool):
            raise ValueError(f"the metric {name} needs higher_is_better: true or false")
        self.settings = {
            **settings,
            "title": str(settings.get("title") or name),
            "higher_is_better": direction,
        }

    @torch.no_grad()
    def __call__(self, picture: Tensor, sharp: Tensor | None) -> float:
        images = [picture, sharp] if self.needs_sharp else [picture]
        batches = [cast(Tensor, image).clamp(0, 1).expand(1, 3, -1, -1).contiguous() for image in images]
        with as_damage(f"the metric {self.name} failed"):
            value = float(self.function(*(batch.to(self.device) for batch in batches)))
        if hasattr(self.function, "reset"):  # torchmetrics keeps a running state
            self.function.reset()
        if not math.isfinite(value):
            raise ValueError(f"the metric {self.name} came out as {value}")
        return value


def build_metrics(
    entries: Sequence[Any], config_dirs: Sequence[Path], device: torch.device
) -> dict[str, Metric | None]:
    """By name, with None for the protocol's own. An entry is a name, or a `name` with settings."""
    files = {file.stem: file for folder in config_dirs[::-1] for file in (folder / "metric").glob("*.yaml")}
    metrics: dict[str, Metric | None] = {}
    for entry in entries:
        settings = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        name = settings.pop("name", None)
        if not isinstance(name, str) or _OTHER_COLUMNS.fullmatch(name) or name in metrics:
            raise ValueError(f"task.metrics: {entry!r} needs a name that no other column of results.csv has")
        if name in PROTOCOL_METRICS:
            if settings:
                raise ValueError(f"task.metrics: {name} has no settings, since task.scoring defines it")
            metrics[name] = None
        elif name in files or "_target_" in settings:
            metrics[name] = Metric(name, (_read(files[name]) if name in files else {}) | settings, device)
        else:
            raise config.unknown("metric", name, [*PROTOCOL_METRICS, *files])
    return metrics


def _read(file: Path) -> dict[str, Any]:
    with as_damage(f"{file} is not valid YAML"):
        node = OmegaConf.load(file)
    if not isinstance(node, DictConfig):
        raise ValueError(f"{file} holds a list: expected settings, with a _target_")
    return cast(dict[str, Any], OmegaConf.to_container(node))


def lpips(net_type: str) -> nn.Module:
    """Zhang et al. 2018, through torchmetrics. torchvision downloads the backbone on first use.

    Parameters
    ----------
    net_type : str
        The backbone: "alex", "vgg" or "squeeze".
    """
    metrics = import_extra("torchmetrics.image", "metrics", "LPIPS")
    try:
        return metrics.LearnedPerceptualImagePatchSimilarity(net_type=net_type, normalize=True)
    except OSError as error:
        raise OSError(
            f"LPIPS could not get torchvision's weights for {net_type} ({error}): run it once with"
            f" a network, or copy them to {Path(torch.hub.get_dir(), 'checkpoints')}"
        ) from error


def gaussian_ssim(picture: Tensor, sharp: Tensor) -> float:
    return ssim(picture[0], sharp[0])
