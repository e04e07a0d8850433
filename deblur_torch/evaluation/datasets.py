"""The cases that a `dataset=` names, and the synthetic and simulated sets."""

import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import torch
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf
from torch import Tensor
from torch.nn import functional as F

from ..config import unknown
from ..config.checks import require_count, require_flag, require_non_negative
from ..io.outputs import list_photos
from ..ops.colour import luminance
from ..simulate import Camera, Dice, Exposure, draw_scene, draw_shot
from ..simulate.plain import camera_shake, shake
from ..simulate.samples import PHOTOS, sample_photo, stereo_pair
from .case_tables import table_cases
from .cases import Case, Sample, file_stem, read_pixels
from .thumbnails import middle

__all__ = ["load_cases", "photo_cases", "simulated_cases", "synthetic_cases", "table_cases"]

_STEREO_SCENE = "motorcycle"


def load_cases(dataset: DictConfig | dict[str, Any], split: str) -> list[Case]:
    """`split` is the task's default for a set that has splits: "test", or "train" for training."""
    # Not Hydra's instantiate, which resolves twice, and so would read a path's "${" as syntax.
    plain = OmegaConf.to_container(dataset, resolve=True) if isinstance(dataset, DictConfig) else dataset
    settings = dict(cast(dict[str, Any], plain))
    name = settings.pop("name", None)
    if settings.get("split", split) is None:
        settings["split"] = split
    cases, seen = list(get_method(settings.pop("_target_"))(**settings)), set()
    for case in cases:  # results are filed by name, on file systems that may ignore case
        if (stem := file_stem(case.name).casefold()) in seen:
            source = settings.get("path") or settings.get("blurred") or f"dataset={name}"
            raise ValueError(f"{source} holds two cases named {case.name!r}: names must differ")
        seen.add(stem)
    return cases


def synthetic_cases(
    scenes: Sequence[str], paths: int, blur_size: int, noise: float, crop: int | None, seed: int
) -> list[Case]:
    """scikit-image's photos under seeded shake. A case is the same whatever other cases are asked for.

    Parameters
    ----------
    scenes : list of str
        The photos' names.
    paths : int
        Camera paths for each.
    blur_size : int
        The true kernel's side.
    noise : float
        Its standard deviation, on a scale of 0 to 1.
    crop : int or None
        The side of a central crop, for quick trials.
    seed : int
        Of the paths and the noise.
    """
    scenes = [scenes] if isinstance(scenes, str) else scenes
    for scene in scenes:
        if scene not in (*PHOTOS, _STEREO_SCENE):
            raise unknown("scene", scene, (*PHOTOS, _STEREO_SCENE))
    if not scenes:
        raise ValueError("dataset.scenes is empty")
    require_count(paths=paths, blur_size=blur_size)
    require_non_negative(noise=noise)
    if blur_size % 2 == 0:
        raise ValueError(f"blur_size must be odd, got {blur_size}")
    if crop is not None:
        require_count(3 * blur_size, crop=crop)

    def load(scene: str, name: str) -> Sample:
        generator = torch.Generator().manual_seed(zlib.crc32(f"{name} {seed}".encode()))
        kernel = camera_shake(blur_size, generator)
        if scene == _STEREO_SCENE:
            photo, reference = stereo_pair()
        else:
            photo = sample_photo(scene)
            reference = _another_view(photo, noise, generator)
        blurred, sharp = shake(_central(photo, crop), kernel, noise, generator)
        return Sample(blurred, sharp, kernel, _central(reference, crop))

    names = {f"{scene}_{path}": scene for scene in scenes for path in range(1, paths + 1)}
    kernel_size = (blur_size * 3 // 2) | 1
    return [Case(name, partial(load, scene, name), kernel_size, None) for name, scene in names.items()]


def photo_cases(
    path: str | None, paths: int, blur_size: int, kernel_size: int, noise: float, seed: int
) -> list[Case]:
    """Sharp photos in grey, under seeded camera shake and white noise: Sun et al.'s recipe on other scenes.

    Parameters
    ----------
    path : str or None
        A folder of sharp photos.
    paths : int
        Camera paths for each photo.
    blur_size, kernel_size : int
        The true kernel's side, and the size that a method is asked for.
    noise : float
        Its standard deviation, on a scale of 0 to 1.
    seed : int
        Of the paths and the noise.
    """
    require_count(paths=paths, blur_size=blur_size)
    require_non_negative(noise=noise)
    if path is None or not (files := list_photos(Path(path))):
        raise FileNotFoundError("dataset=photos needs dataset.path, a folder of sharp photos")

    def load(file: Path, name: str) -> Sample:
        generator = torch.Generator().manual_seed(zlib.crc32(f"{name} {seed}".encode()))
        kernel = camera_shake(blur_size | 1, generator)
        return Sample(*shake(luminance(read_pixels(file)[None])[0], kernel, noise, generator), kernel)

    border = 2 * blur_size
    names = [(file, f"{file.stem}_{number}") for file in files for number in range(1, paths + 1)]
    return [Case(name, partial(load, file, name), kernel_size, border, files=(file,)) for file, name in names]


def simulated_cases(
    path: str | None, count: int, side: int, longest: int, seed: int, objects: int = 0, depth: bool = False
) -> list[Case]:
    """Photos from the camera simulator, each with another camera and exposure.

    Parameters
    ----------
    path : str or None
        A folder of sharp photos. None takes scikit-image's.
    count, side : int
        The number of cases, and about how many pixels a side each has.
    longest : int
        The longest trail, in pixels.
    seed : int
        Of all draws.
    objects, depth : int and bool
        Moving objects, and a receding scene, as `draw_shot` takes them. The blur then differs at every pixel.
    """
    require_count(count=count)
    require_count(5, longest=longest)
    require_count(0, objects=objects)
    require_flag(**{"dataset.depth": depth})
    require_count(3 * longest, side=side)
    files = [] if path is None else list_photos(Path(path))
    if path is not None and not files:
        raise FileNotFoundError(f"dataset.path={path} holds no photos")

    def load(number: int) -> Sample:
        dice = Dice(zlib.crc32(f"simulated {number} {seed}".encode()))
        photo = read_pixels(dice.choice(files)) if files else sample_photo(dice.choice(PHOTOS))
        if objects or depth:
            kinds = {"scene": "photo", "trail": (4.0, longest), "objects": objects, "depth": depth}
            shot = draw_shot([photo], (side, side), dice, **kinds)
        else:
            scene = draw_scene([photo], (side + longest,) * 2, dice)
            shot = Camera.draw(dice).shoot(scene, Exposure.draw(dice, longest), dice)
        return Sample(shot.blurred, shot.sharp, None)

    return [Case(f"shot_{n}", partial(load, n), None, None, has_kernel=False) for n in range(1, count + 1)]


def _another_view(photo: Tensor, noise: float, generator: torch.Generator) -> Tensor:
    """A stand-in for a second shot: zoomed in, turned and moved a little, and exposed differently."""
    warp = 0.85 * torch.eye(2, 3) + 0.05 * (2 * torch.rand(2, 3, generator=generator) - 1)
    grid = F.affine_grid(warp[None], [1, *photo.shape], align_corners=False)
    view = F.grid_sample(photo[None], grid, "bicubic", "border", align_corners=False)[0].clamp(0, 1)
    gains = 0.8 + 0.2 * torch.rand(len(photo), 1, 1, generator=generator)
    return (gains * view**0.85 + noise * torch.randn(view.shape, generator=generator)).clamp(0, 1)


def _central(image: Tensor, side: int | None) -> Tensor:
    return image if side is None else middle(image, side, side)
