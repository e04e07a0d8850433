"""The public sets, as their authors ship them. Files are found by name, anywhere below `path`."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import torch
from torch import Tensor

from ..interruptions import as_damage
from ..io import limits
from ..io.folders import list_files
from ..io.kernels import read_kernel
from ..ops.colour import luminance
from ..ops.convolution import convolve
from ..ops.kernels import normalise, pad_to_odd
from .alignment import aligned_error
from .cases import Case, Sample, read_sample

_LEVIN = (
    "files such as im05_flit01.mat or im01_ker01.mat",
    "https://webee.technion.ac.il/people/anat.levin/papers/LevinEtalCVPR09Data.rar",
)
_SUN = (
    "1_1_blurred.png and so on, with img1_groundtruth_img.png (or 1.png) and"
    " kernel1_groundtruth_kernel.png (or 1.txt, or Levin's .mat files)",
    "https://cs.brown.edu/people/lbsun/deblur2013/deblur2013iccp.html",
)
_LAI = (
    "manmade_01_kernel_01.png and so on, with manmade_01.png and kernel_01.png (or 1.txt)",
    "http://vllab.ucmerced.edu/wlai24/cvpr16_deblur_study/",
)
_MATLAB_BYTES = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{8 * size}": size for sign in ("", "u") for size in (1, 2, 4, 8)
}
_LEVIN_FILE = r"im\d+_(?:flit|ker)0*{kernel}\.mat"


class Download:
    """The files of an unpacked data set. What is missing is named, with where it is published."""

    def __init__(self, name: str, path: str | None, expected: str, address: str) -> None:
        self.advice = f"dataset={name} expects a folder that holds {expected}; it is published at {address}"
        if path is None:
            raise ValueError(f"dataset.path is not set: {self.advice}")
        self.folder = Path(path)
        if not self.folder.is_dir():
            raise FileNotFoundError(f"{path} is not a folder: {self.advice}")
        self.files = sorted(list_files(self.folder, recursive=True, follow_links=True), key=_natural_order)

    def all(self, pattern: str) -> list[tuple[Path, re.Match[str]]]:
        matcher = re.compile(pattern)
        found = [(file, match) for file in self.files if (match := matcher.fullmatch(file.name))]
        if not found:
            raise FileNotFoundError(f"no case is in {self.folder}: {self.advice}")
        return found

    def first(self, what: str, *patterns: str) -> Path:
        for matcher in map(re.compile, patterns):
            if found := next((file for file in self.files if matcher.fullmatch(file.name)), None):
                return found
        raise FileNotFoundError(f"{what} is not in {self.folder}: {self.advice}")


def _natural_order(file: Path) -> tuple[str, Path]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), file.name), file


def read_matlab(file: Path, ranks: Mapping[str, int], expected: str) -> list[Tensor]:
    """The numeric arrays that `ranks` names, each of that rank. Sizes are checked from the headers."""
    from scipy.io import loadmat, whosmat

    damaged = f"{file} is not a MATLAB file with {expected}"
    too_large = ValueError(f"{file} is too large: it may hold {limits.MAX_MATLAB_BYTES >> 20} MiB, unpacked")
    if file.stat().st_size > limits.MAX_MATLAB_BYTES:
        raise too_large
    with as_damage(damaged):
        # A cell or a struct could hide an array of any size, so only numbers are read.
        headers = [(name, shape, _MATLAB_BYTES[kind]) for name, shape, kind in whosmat(file) if name in ranks]
    if sorted((name, len(shape)) for name, shape, _ in headers) != sorted(ranks.items()):
        raise ValueError(damaged)
    if sum(math.prod(shape) * size for _, shape, size in headers) > limits.MAX_MATLAB_BYTES:
        raise too_large
    with as_damage(damaged):
        arrays = loadmat(file, variable_names=list(ranks))
        return [torch.from_numpy(arrays[name]) for name in ranks]


def levin_cases(path: str | None, kernel_size: int, border: int) -> list[Case]:
    """Levin et al.'s real camera shake.

    Parameters
    ----------
    path : str or None
        The unpacked download, or a part of it.
    kernel_size : int
        The size that a method is asked for.
    border : int
        The margin that is left out of scoring, in pixels.
    """
    download = Download("levin", path, *_LEVIN)
    files = download.all(_LEVIN_FILE.format(kernel=r"\d+"))
    return [Case(file.stem, partial(_read_levin, file), kernel_size, border) for file, _ in files]


def _read_levin(file: Path) -> Sample:
    arrays = read_matlab(file, {"x": 2, "y": 2, "f": 2}, "Levin's arrays x, y and f")
    sharp, blurred, kernel = (array.float().contiguous() for array in arrays)
    return Sample(blurred[None], sharp[None], pad_to_odd(normalise(kernel.flip(0, 1))))


def sun_cases(path: str | None, kernel_size: int, border: int) -> list[Case]:
    """Sun et al.'s scenes under Levin's kernels.

    Parameters
    ----------
    path : str or None
        The unpacked download, or a part of it.
    kernel_size : int
        The size that a method is asked for.
    border : int
        The margin that is left out of scoring, in pixels.
    """
    download = Download("sun", path, *_SUN)
    cases, find = [], cache(download.first)  # many cases share a scene or a kernel
    for file, match in download.all(r"(\d+)_(\d+)_blurred\.png"):
        scene, n = match.groups()
        sharp = find(f"sharp scene {scene}", rf"img{scene}_groundtruth_img\.png", rf"{scene}\.png")
        kernel_names = rf"{n}\.txt", _LEVIN_FILE.format(kernel=n), rf"kernel{n}_groundtruth_kernel\.png"
        files = file, sharp, find(f"kernel {n}", *kernel_names)
        cases.append(Case(file.stem, partial(_read_sun, *files), kernel_size, border, files=files))
    return cases


def _read_sun(blurred_file: Path, sharp_file: Path, kernel_file: Path) -> Sample:
    sample = read_sample(blurred_file, sharp_file)
    is_levins = kernel_file.suffix == ".mat"
    kernel = _read_levin(kernel_file).true_kernel if is_levins else read_kernel(kernel_file)
    # The kernels come apart from the images, and copies of them are stored either way up.
    misfit = partial(_misfit, sample.blurred, sample.true_image)
    return replace(sample, kernel=min(kernel, kernel.flip(0, 1), key=misfit))


def _misfit(blurred: Tensor, sharp: Tensor, kernel: Tensor) -> float:
    reblurred = convolve(luminance(sharp[None]), kernel)[0]
    return aligned_error(reblurred, luminance(blurred[None])[0], border=max(kernel.shape) // 2)


def lai_cases(path: str | None, slack: int, border: int) -> list[Case]:
    """The uniform half of Lai et al.'s synthetic set.

    Parameters
    ----------
    path : str or None
        The unpacked download, or a part of it.
    slack : int
        A method is asked for the true kernel's side plus this.
    border : int
        The margin that is left out of scoring, in pixels.
    """
    download = Download("lai", path, *_LAI)
    cases = []
    for file, match in download.all(r"([a-z]+_\d+)_kernel_0(\d)\.png"):
        sharp = download.first(f"sharp scene {match[1]}", rf"{match[1]}\.png")
        kernel_file = download.first(f"kernel {match[2]}", rf"kernel_0{match[2]}\.png", rf"{match[2]}\.txt")
        kernel = read_kernel(kernel_file)
        kernel = kernel.flip(0, 1) if kernel_file.suffix == ".png" else kernel  # pictures correlate
        load = partial(read_sample, file, sharp, kernel)
        cases.append(Case(file.stem, load, (max(kernel.shape) + slack) | 1, border, files=(file, sharp)))
    return cases
