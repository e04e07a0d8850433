"""From pixels to a result, under the settings that a run's photos share."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from hydra.utils import get_object
from omegaconf import DictConfig
from torch import Tensor

from ... import api, config
from ...blur import Blur
from ...blur.kernels import each_image
from ...graphs import release_gpu_memory
from ...interruptions import is_out_of_memory
from ...io.images import Photo, as_photo, as_samples
from ...methods import Estimate
from ...pipeline.batches import common_frame, split
from ..console import progress_bar, say

_MIN_TILE = 128


class Restorer:
    """The modules are built once, however many photos follow. A known `kernel` takes the method's place."""

    def __init__(self, cfg: DictConfig, device: torch.device) -> None:
        self.cfg, self.device = cfg, device
        self.model = config.build(cfg.blur)
        self.kernel: Blur | None = None
        self.mask: Tensor | list[int] | None = None
        self.method = config.build(cfg.method).to(device) if cfg.kernel is None else None
        get_object(cfg.method._target_)  # its module may define the model of a blur file
        self.solver = config.build(cfg.nonblind).to(device)
        self.has_kernel = getattr(self.method, "finds_kernel", True)

    def restore(
        self,
        pixels: Tensor,
        reference: Tensor | None,
        label: str,
        focal_length: float | None = None,
        found: Estimate | None = None,
        overlays: bool = True,
        known: Tensor | None = None,
    ) -> api.Result:
        """Out of memory, try again with tiles of half the side."""
        given = found or self.kernel
        if found is None:
            self._check_channels(len(pixels))
        estimation: dict[str, Any] = {"kernel": given} if given else self._estimation(reference, focal_length)
        estimation |= self._shared(overlays, known) | {"strength": self.cfg.strength}
        key = "nonblind" if self.has_kernel else "method"
        tiled: Any = self.solver if self.has_kernel else self.method
        tile_size = first_size = getattr(tiled, "tile_size", 0)
        try:
            while (result := self._attempt(pixels, estimation, label)) is None:
                if tile_size <= _MIN_TILE:
                    raise MemoryError(
                        f"out of memory on {self.device}, even in small tiles: try a smaller image or "
                        "kernel_size, fewer jobs at once, or another device="
                    )
                tile_size = max(_MIN_TILE, min(tile_size, max(pixels.shape)) // 2)
                tiled.tile_size = tile_size
                release_gpu_memory()  # FAISS and cuFFT's plans cannot use what torch's allocator keeps
                say(f"{label}: out of memory, so trying {key}.tile_size={tile_size}")
        finally:
            tiled.tile_size = first_size
        if tile_size != first_size:
            result.warnings.append(f"memory ran out, so {key}.tile_size={tile_size} was used")
        return result

    @torch.no_grad()
    def estimate(
        self,
        images: Tensor,
        reference: Tensor | None,
        focal_length: float | None,
        overlays: bool = True,
        known: Tensor | None = None,
    ) -> list[Estimate]:
        """One for each of (B, C, H, W)."""
        settings = self._estimation(reference, focal_length) | self._shared(overlays, known)
        return split(api.estimate(images.to(self.device), **settings))

    def restore_stack(
        self, photo: Photo, reference: Tensor | None, label: str
    ) -> tuple[api.Result, list[np.ndarray], Tensor]:
        """The first plane's result, every plane's samples, and each frame's kernel.

        The channels of a frame were exposed together, so they share a blur. Each has its own levels.
        """
        stack = photo.raster.stack
        assert stack is not None
        restored, kernels, notes, first, solving, started = [], [], [], None, 0.0, time.perf_counter()
        for number, frame in enumerate(stack):
            planes = [as_photo(replace(photo.raster, colour=entry, stack=None)) for entry in frame]
            mean, found = torch.stack([plane.pixels for plane in planes]).mean(0, keepdim=True), None
            if self.kernel is None and self.has_kernel:
                (found,) = self.estimate(mean, reference, None, False, _known_in_all(planes))
                if len(planes) > 1:  # a method's own picture is of the mean, so it runs on each channel
                    found = replace(found, guide=None) if found.image is None else None
            for channel, plane in enumerate(planes):
                if self.kernel is not None and len(self.kernel.kernel) > 1 and len(planes) > 1:
                    self._check_channels(len(planes))
                    psf = each_image(self.kernel, len(planes))[channel].to(mean.to(self.device))
                    found = Estimate(psf, local=self.cfg.region is not None)
                entry = f"{label}, frame {number + 1} of {len(stack)}"
                result = self.restore(
                    plane.pixels, None, entry, found=found, overlays=False, known=plane.known
                )
                restored.append(as_samples(result.image, plane))
                first, solving = first or result, solving + result.timings["image"]
                notes += [f"frame {number + 1}: " * (len(stack) > 1) + note for note in result.warnings]
            kernels.append(result.kernel[None])
        assert first is not None
        timings = {"kernel": time.perf_counter() - started - solving, "image": solving}
        first = replace(first, warnings=list(dict.fromkeys(notes)), timings=timings)
        return first, restored, kernels[0] if self.kernel else common_frame(kernels)

    def _shared(self, overlays: bool, known: Tensor | None) -> dict[str, Any]:
        """What both the estimation and the restoration take."""
        return {
            "region": None if self.cfg.region is None else list(self.cfg.region),
            "mask": self.mask,
            "known": known,
            "scale": self.cfg.scale,
            "linear": self.cfg.linear,
            "overlays": overlays and self.cfg.overlays,
        }

    def _check_channels(self, count: int) -> None:
        if self.kernel is not None and len(self.kernel.kernel) not in (1, count):
            raise ValueError(f"the kernel has {len(self.kernel.kernel)} channels, and the image has {count}")

    def _estimation(self, reference: Tensor | None, focal_length: float | None) -> dict[str, Any]:
        hints = {"reference": reference, "focal_length": self.cfg.focal_length or focal_length}
        return {"method": self.method, "blur": self.model, **hints}

    def _attempt(self, pixels: Tensor, estimation: dict[str, Any], label: str) -> api.Result | None:
        """None if memory ran out. Returning, unlike raising, frees the tensors that the traceback holds."""
        first_step = "image" if "kernel" in estimation else "kernel"
        try:
            with torch.no_grad(), progress_bar(label, first_step) as show:
                return api.deblur(pixels.to(self.device), nonblind=self.solver, callback=show, **estimation)
        except (MemoryError, RuntimeError) as error:
            if is_out_of_memory(error):
                return None
            raise


def _known_in_all(planes: list[Photo]) -> Tensor | None:
    masks = [plane.known for plane in planes if plane.known is not None]
    return torch.stack(masks).all(0) if masks else None
