"""The deblur task's mistakes that can be found without loading torch, which takes seconds and gigabytes."""

from pathlib import Path

from omegaconf import DictConfig, ListConfig

from ...config.checks import require_above, require_flag, require_region, require_strength
from ...io.decoders import check_header
from .paths import named_format, names_many


def check(cfg: DictConfig) -> None:
    require_above(0, **{"task.max_megapixels": cfg.task.max_megapixels})
    require_flag(linear=cfg.linear, overlays=cfg.overlays, metadata=cfg.metadata)
    if cfg.kernel is not None and cfg.reference is not None:
        raise ValueError("kernel= skips the estimation that reference= serves: give only one of them")
    require_region(cfg.region)
    if cfg.focal_length is not None:
        require_above(0, focal_length=cfg.focal_length)
    require_strength(cfg.strength)
    if (mask := cfg.mask) is not None:
        if cfg.region is not None:
            raise ValueError("mask= and region= each say which part has the blur: give only one of them")
        if isinstance(mask, ListConfig):
            require_region(mask, "mask")
        else:
            check_header(Path(str(mask)), cfg.task.max_megapixels)
    if cfg.input is None and cfg.reference is not None:
        raise ValueError("reference= needs input=, the blurred photo of the same scene")
    is_one_photo = cfg.input is not None and not names_many(Path(str(cfg.input)))
    if is_one_photo:
        check_header(Path(str(cfg.input)), cfg.task.max_megapixels)
    if cfg.output is not None and named_format(Path(str(cfg.output))) and not is_one_photo:
        raise ValueError(f"output={cfg.output} names one picture, so input= must be one photo")
    if cfg.reference is not None:
        check_header(Path(str(cfg.reference)), cfg.task.max_megapixels)
