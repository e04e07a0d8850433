"""The deblur task's mistakes that can be found without loading torch, which takes seconds and gigabytes."""

from pathlib import Path

from omegaconf import DictConfig

from ...io.decoders import check_header
from ...settings import require_above, require_region


def check(cfg: DictConfig) -> None:
    require_above(0, **{"task.max_megapixels": cfg.task.max_megapixels})
    if not isinstance(cfg.linear, bool):
        raise ValueError(f"linear must be true or false, got {cfg.linear!r}")
    if cfg.kernel is not None and cfg.reference is not None:
        raise ValueError("kernel= skips the estimation that reference= serves: give only one of them")
    require_region(cfg.region)
    if cfg.focal_length is not None:
        require_above(0, focal_length=cfg.focal_length)
    if cfg.kernel is not None and cfg.region is not None:
        raise ValueError("kernel= skips the estimation that region= serves: give only one of them")
    if cfg.input is None and cfg.reference is not None:
        raise ValueError("reference= needs input=, the blurred photo of the same scene")
    if cfg.input is not None and not Path(str(cfg.input)).is_dir():
        check_header(Path(str(cfg.input)), cfg.task.max_megapixels)
    if cfg.reference is not None:
        check_header(Path(str(cfg.reference)), cfg.task.max_megapixels)
