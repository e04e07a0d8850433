"""The sharp photos that a model is fitted on."""

from collections.abc import Callable
from pathlib import Path

from torch import Tensor

from ..io.images import read_image
from ..io.outputs import list_photos
from ..ops.resampling import resize, scaled_shape
from .trainee import Photos

SHORTEST_SIDE = 32
_LONGEST_SIDE = 1536  # a camera's full size is soft at the level of pixels, and would fill the memory


def read_photos(folder: Path, on_skip: Callable[[str], None]) -> list[Tensor]:
    """The photos in `folder` and its subfolders, in 8 bits. `on_skip` is told why one is left out."""
    photos = []
    for part in [folder, *sorted(path for path in folder.rglob("*") if path.is_dir())]:
        for file in list_photos(part):
            try:
                photos.append(_read(file))
            except (ValueError, OSError) as error:
                on_skip(str(error))
    if not photos:
        raise ValueError(f"{folder} holds no photo to train on")
    return photos


def hold_out(photos: Photos, every: int) -> tuple[Photos, Photos]:
    """Those to fit on, and every `every`-th to validate on. A single photo has to serve for both."""
    return [photo for index, photo in enumerate(photos) if index % every] or photos, photos[::every]


def _read(file: Path) -> Tensor:
    pixels = read_image(file).pixels
    shape = pixels.shape[1], pixels.shape[2]
    if min(shape) < SHORTEST_SIDE or len(pixels) not in (1, 3):
        raise ValueError(f"{file} is not a grey or RGB photo of at least {SHORTEST_SIDE} px a side")
    pixels = resize(pixels[None], scaled_shape(shape, min(1.0, _LONGEST_SIDE / max(shape))))[0]
    return (255 * pixels.clamp(0, 1)).round().byte()
