"""One tab's photo, estimates and result. All the work on pixels is the API's."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ... import api
from ...blur import Blur, Uniform
from ...blur.parametric import parse_blur
from ...config.checks import require_strength
from ...io.blurs import read_blur, write_blur
from ...io.encoders import output_suffix
from ...io.exif import film_focal_length
from ...io.images import Photo, read_image, write_image
from ...io.kernels import write_kernel
from ...io.summary import as_png
from ...methods import Estimate
from ...ops.fourier import spatial_shape
from ...pipeline.restoration import with_strength
from ...progress import Callback
from .advice import with_advice
from .choices import Choices, command

_PREVIEW_SIDE = 240


class Upload(NamedTuple):
    name: str  # the user's, which is never a path here
    file: Path
    content: Any  # a `Photo`, or the `Blur` of a PSF
    notes: list[str]


@dataclass(frozen=True)
class Outcome:
    choices: Choices
    result: api.Result
    files: dict[str, str]  # the names of those that the command needs, by its keys


class Workspace:
    def __init__(self, folder: Path, device: torch.device, max_megapixels: float) -> None:
        self.folder, self.device, self.max_megapixels = folder, device, max_megapixels
        self.uploads: dict[str, Upload] = {}
        self.outcome: Outcome | None = None
        self._estimates: dict[Choices, Estimate] = {}

    @property
    def photo(self) -> Photo:
        if "input" not in self.uploads:
            raise ValueError("there is no photo yet: drop one in, or pick a sample")
        return self.uploads["input"].content

    def add(self, key: str, name: str, file: Path) -> None:
        """Take `file` as the input, the reference or the kernel. If it cannot be read, nothing changes."""
        notes: list[str] = []
        content: Photo | Blur
        try:
            if key == "kernel":
                content = read_blur(file, notes)
            else:
                content = read_image(
                    file, fit_levels=True, max_megapixels=self.max_megapixels, incomplete=True
                )
                notes = content.raster.notes
                if content.raster.stack is not None:
                    raise ValueError(f"{file} is a stack of planes: restore it from the command line")
        except (ValueError, OSError) as error:
            raise ValueError(str(error).replace(str(file), name)) from None
        for other in list(self.uploads) if key == "input" else [key]:
            self.remove(other)
        self.uploads[key] = Upload(name, file, content, notes)

    def remove(self, key: str) -> None:
        if (upload := self.uploads.pop(key, None)) is not None:
            upload.file.unlink(missing_ok=True)
        if key == "input":
            self.outcome = None
        if key != "kernel":
            self._estimates.clear()

    def estimate(self, choices: Choices, callback: Callback) -> Estimate:
        """Kept, so that another candidate or strength costs no second estimation."""
        choices, photo = replace(choices, kernel=None, candidate=None), self.photo
        if choices not in self._estimates:
            reference = self.uploads.get("reference")
            self._estimates[choices] = api.estimate(
                photo.pixels.to(self.device),
                choices.method,
                reference=reference and reference.content.pixels,
                callback=callback,
                known=photo.known,
                mask=choices.part,
                blur=choices.blur,
                kernel_size=choices.kernel_size,
                focal_length=film_focal_length(photo.raster.exif, spatial_shape(photo.pixels)),
            )
        return self._estimates[choices]

    def restore(self, choices: Choices, callback: Callback) -> dict[str, Any]:
        photo, files = (
            self.photo,
            {key: upload.name for key, upload in self.uploads.items() if key != "input"},
        )
        candidates: Sequence[Blur] = ()
        blur: Estimate | Blur
        if choices.kernel is not None:
            blur, files = parse_blur(choices.kernel), {}
        elif "kernel" in self.uploads:
            blur = self.uploads["kernel"].content
        else:
            blur = self.estimate(choices, callback)
            candidates = [blur.blur, *blur.candidates]
            if choices.candidate:
                if choices.candidate >= len(candidates):
                    raise ValueError(f"there is no candidate {choices.candidate}")
                blur, files = candidates[choices.candidate], {"kernel": self.download_name("blur")}
        result = api.deblur(
            photo.pixels.to(self.device),
            kernel=blur,
            overlays="reference" not in files or "kernel" in files,
            callback=callback,
            known=photo.known,
            mask=choices.part,
        )
        self.outcome = Outcome(choices, result, files)
        notes = [note for upload in self.uploads.values() for note in upload.notes]
        return {
            "confidence": result.confidence,
            "kernel": _kernel_url(result.kernel),
            "warnings": list(map(with_advice, [*notes, *result.warnings])),
            "candidates": len(candidates),
            "needs_blur_file": bool(choices.candidate),
        }

    def preview(self, choices: Choices, centre: Sequence[int], callback: Callback) -> dict[str, str]:
        """A crop around `centre` (x, y) under the blur of these `choices`, and that blur's kernel."""
        blur: Blur
        if choices.kernel is not None:
            blur = parse_blur(choices.kernel)
        else:
            found = self.estimate(choices, callback)
            blurs = [found.for_subject().blur, *found.candidates]
            blur = blurs[min(choices.candidate or 0, len(blurs) - 1)]
            blur = Uniform(blur.kernel, gamma=blur.gamma, error=blur.error)  # a crop has one kernel
        photo, margin = self.photo, max(blur.taps)
        outer, inner = [], []
        for middle, length in zip(reversed(centre), spatial_shape(photo.pixels), strict=True):
            start = max(0, min(middle - _PREVIEW_SIDE // 2, length - _PREVIEW_SIDE))
            outer.append(slice(max(0, start - margin), start + _PREVIEW_SIDE + margin))
            inner.append(slice(min(start, margin), min(start, margin) + _PREVIEW_SIDE))
        crop = api.deblur(photo.pixels[:, *outer].to(self.device), kernel=blur, overlays=False).image
        return {
            "picture": _data_url(crop[:, *inner], photo.raster.profile),
            "kernel": _kernel_url(blur.kernel[0]),
        }

    def shown(self, restored: bool) -> bytes:
        """The photo or the result, as a PNG that any browser shows."""
        return as_png(
            self._finished().result.image if restored else self.photo.pixels, self.photo.raster.profile
        )

    def command(self, strength: float) -> str:
        require_strength(strength)
        outcome = self._finished()
        return command(self.uploads["input"].name, outcome.choices, outcome.files, strength)

    def download_name(self, kind: str) -> str:
        """As the command line names that output."""
        raster, name = self.photo.raster, Path(self.uploads["input"].name)
        suffix = output_suffix(raster, name.suffix)
        endings = {
            "input": name.suffix,
            "result": f"_deblurred{suffix}",
            "kernel": "_kernel.npy",
            "blur": "_blur.npz",
        }
        return name.stem + endings[kind]

    def download(self, kind: str, strength: float) -> bytes:
        if kind == "input":
            return self.uploads["input"].file.read_bytes()
        require_strength(strength)
        result, file = (
            self._finished().result,
            self.folder / f"download{Path(self.download_name(kind)).suffix}",
        )
        if kind == "result":
            write_image(file, with_strength(self.photo.pixels, result.image.cpu(), strength), self.photo)
        elif kind == "kernel":
            write_kernel(file, result.kernel)
        else:
            write_blur(file, result.blur)
        return file.read_bytes()

    def _finished(self) -> Outcome:
        if self.outcome is None:
            raise ValueError("there is no result yet")
        return self.outcome


def _kernel_url(kernel: Tensor) -> str:
    taps = kernel.detach().reshape(-1, *kernel.shape[-2:]).mean(0, keepdim=True)
    return _data_url((taps / taps.max()).clamp_min(0).sqrt(), None)  # the root shows faint tails


def _data_url(pixels: Tensor, profile: bytes | None) -> str:
    return "data:image/png;base64," + base64.b64encode(as_png(pixels, profile)).decode()
