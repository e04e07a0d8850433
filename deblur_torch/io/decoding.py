"""What the decoders share: size checks, errors and notes."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np
from PIL import Image

from .limits import MAX_PLANES


class Refusal(ValueError):
    """An error with a message of ours, which is shown as it is."""


class TooLarge(Exception):
    def __init__(self, width: int, height: int, planes: int) -> None:
        self.pixels = width * height * planes
        size = f"{width}×{height}" + f" in {planes} planes" * (planes > 1)
        super().__init__(f"{size} is {self.pixels / 1e6:.5g} megapixels")


def check_size(width: int, height: int, max_megapixels: float, planes: int = 1) -> None:
    """Every decoder calls this once it has the header, and before it touches a pixel."""
    if planes > MAX_PLANES:
        raise Refusal(f"it has {planes:,} planes, over the limit of {MAX_PLANES:,}")
    if width * height * planes > max_megapixels * 1e6:
        raise TooLarge(width, height, planes)
    if width * height * planes == 0:
        raise Refusal("the image has no pixels")


def import_extra(module: str, extra: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Refusal(
            f"{what} needs an extra: in a clone of deblur_torch, pip install '.[{extra}]'"
        ) from None


def to_sixteen_bits(samples: np.ndarray, white: int) -> np.ndarray:
    return np.rint(np.arange(65536) * (65535 / white)).clip(0, 65535).astype(np.uint16)[samples]


def page_notes(count: int, used: int = 0) -> list[str]:
    return [f"the file has {count} pages or frames: page {used + 1} was used"] if count > 1 else []


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Turn off Pillow's size limit, since we have our own, and the codecs' logs and warnings."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs", "PIL")]
    levels, limit = [logger.level for logger in loggers], Image.MAX_IMAGE_PIXELS
    Image.MAX_IMAGE_PIXELS = None
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
