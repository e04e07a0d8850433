"""The way of one photo from its file to its outputs, under settings that a run's photos share."""

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from ... import api, config
from ...evaluation.fingerprints import code_fingerprint, fingerprint
from ...io.atomic import check_writable
from ...io.blurs import read_blur, write_blur
from ...io.decoders import check_header
from ...io.encoders import output_suffix
from ...io.exif import film_focal_length
from ...io.images import Photo, read_image, write_image
from ...io.kernels import write_kernel
from ...io.outputs import Outputs, claim_outputs
from ...io.records import Record, file_digest
from ...io.summary import write_summary
from ...ops.fourier import spatial_shape
from ..console import progress_bar, say

# These say where files are and which job takes them, and change no result.
_PLACES = ("input", "reference", "kernel", "output", "shard", "shards", "task", "dataset", "model")
_LEAST_TILE = 128
_SUMMARY_BYTES = 300_000


class PhotoBatch:
    """The modules, the known kernel and the reference are made once, however many photos follow."""

    def __init__(
        self, cfg: DictConfig, output: Path, device: torch.device, stems: Sequence[str] = ()
    ) -> None:
        self.cfg, self.output, self.device = cfg, output, device
        self.limit = cfg.task.max_megapixels
        self.aids = {key: Path(str(cfg[key])) for key in ("kernel", "reference") if cfg[key] is not None}
        self.model = config.build(cfg.blur)  # first, since a stored blur may be of a model that this loads
        self.kernel = read_blur(self.aids["kernel"]) if "kernel" in self.aids else None
        self.reference = self._read(self.aids["reference"]).pixels if "reference" in self.aids else None
        self.method = config.build(cfg.method) if self.kernel is None else None
        self.solver = config.build(cfg.nonblind).to(device)
        if self.method is not None:
            self.method.to(device)
        self._settings = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True))
        self._aid_digests = {key: file_digest(path) for key, path in self.aids.items()}
        self._stems = {stem.casefold() for stem in stems}

    def deblur_file(self, path: Path, stem: str, place: str = "") -> None:
        """`place` goes before the photo's name in what is printed."""
        started, label = time.perf_counter(), f"{place}{path.name}"
        check_header(path, self.limit)
        source = {"path": os.path.realpath(path.parent) + os.sep + path.name, "sha256": file_digest(path)}
        outputs = claim_outputs(self.output, stem, source, [path, *self.aids.values()], self._stems)
        if outputs.is_finished(self._fingerprint(source)):
            say(f"{label}: skipped, since it is finished ({outputs.record_path})")
            return
        photo = self._read(path)
        check_writable(self.output, min(path.stat().st_size, photo.raster.colour.nbytes) + _SUMMARY_BYTES)
        focal_length = film_focal_length(photo.raster.exif, spatial_shape(photo.pixels))
        reading = time.perf_counter() - started
        result = self.restore(photo.pixels, self.reference, label, focal_length)
        result.timings["read"] = reading
        if outputs.stem != stem:
            result.warnings.append(f"other files hold the name {stem}, so these outputs are {outputs.stem}")
        self.save(outputs, source, photo, result, label)

    def restore(
        self, pixels: Tensor, reference: Tensor | None, label: str, focal_length: float | None = None
    ) -> api.Result:
        """Out of memory, try again with tiles of half the side."""
        estimation: dict[str, Any] = {"kernel": self.kernel}
        if self.kernel is None:
            estimation = {"method": self.method, "reference": reference, "blur": self.model}
            estimation |= {
                "region": self._settings["region"],
                "focal_length": self.cfg.focal_length or focal_length,
            }
        tile_size = first_size = getattr(self.solver, "tile_size", 0)
        try:
            while (result := self._attempt(pixels, estimation, label)) is None:
                if tile_size <= _LEAST_TILE:
                    raise MemoryError(
                        f"out of memory on {self.device}, even in small tiles: try a smaller image or "
                        "kernel_size, fewer jobs at once, or another device="
                    )
                tile_size = max(_LEAST_TILE, min(tile_size, max(pixels.shape)) // 2)
                self.solver.tile_size = tile_size
                torch.cuda.empty_cache()  # FAISS and cuFFT's plans cannot use what torch's allocator keeps
                say(f"{label}: out of memory, so trying nonblind.tile_size={tile_size}")
        finally:
            self.solver.tile_size = first_size
        if tile_size != first_size:
            result.warnings.append(f"memory ran out, so nonblind.tile_size={tile_size} was used")
        return result

    def save(
        self,
        outputs: Outputs,
        source: Record,
        photo: Photo,
        result: api.Result,
        label: str,
        *,
        psnr: dict[str, float] | None = None,
    ) -> None:
        """With `psnr` the photo is the demo's, which has no file yet and so is written too."""
        started, stem = time.perf_counter(), outputs.stem
        name = f"{stem}_deblurred{output_suffix(photo.raster, Path(source['path']).suffix)}"
        record = self._record(source, photo, result) | ({"psnr": psnr} if psnr else {})
        with outputs.writing(record) as folder:
            write_image(folder / name, result.image, photo)
            write_kernel(folder / f"{stem}_kernel.npy", result.kernel)
            write_kernel(folder / f"{stem}_kernel.png", result.kernel)
            if result.kernels is not None:
                write_kernel(folder / f"{stem}_kernels.npy", result.kernels)
            if result.blur.varies or result.blur.error is not None:
                write_blur(folder / f"{stem}_blur.npz", result.blur)
            if psnr:
                write_image(folder / f"{stem}_blurred.png", photo.pixels, photo)
            write_summary(
                folder / f"{stem}_summary.png",
                photo.pixels,
                result.image,
                result.kernel,
                kernels=result.kernels,
                matched_reference=result.matched_reference,
                match_confidence=result.match_confidence,
                confidence=result.confidence,
                profile=photo.raster.profile,
            )
            record["timings"]["write"] = time.perf_counter() - started
        confidence = "" if result.confidence is None else f", confidence {result.confidence:.2f}"
        say(f"{label}: wrote {outputs.folder / name} ({sum(record['timings'].values()):.1f} s{confidence})")
        for warning in record["warnings"]:
            say(f"  note: {warning}")

    def _read(self, path: Path) -> Photo:
        return read_image(path, fit_levels=True, max_megapixels=self.limit)

    def _attempt(self, pixels: Tensor, estimation: dict[str, Any], label: str) -> api.Result | None:
        """None if memory ran out. Returning, unlike raising, frees the tensors that the traceback holds."""
        try:
            with torch.no_grad(), progress_bar(label, "kernel" if self.kernel is None else "image") as show:
                return api.deblur(
                    pixels.to(self.device),
                    nonblind=self.solver,
                    linear=self.cfg.linear,
                    callback=show,
                    **estimation,
                )
        except (MemoryError, torch.OutOfMemoryError):
            return None
        except RuntimeError as error:
            # The CPU's and Apple's allocators, and the FFT libraries, have no error type of their own.
            signs = ("out of memory", "allocate memory", "not enough memory", "alloc_failed", "bad_alloc")
            if any(sign in str(error).lower() for sign in signs):
                return None
            raise

    def _fingerprint(self, source: Record) -> str:
        settings = {key: value for key, value in self._settings.items() if key not in _PLACES}
        return fingerprint(settings, source["sha256"], self._aid_digests, code_fingerprint((".",)))

    def _record(self, source: Record, photo: Photo, result: api.Result) -> Record:
        channels, height, width = photo.pixels.shape
        stored = {"format": photo.raster.format, "dtype": photo.raster.colour.dtype.name}
        levels = {"black": photo.levels.black, "white": photo.levels.white}
        return {
            "input": source | stored | {"width": width, "height": height, "channels": channels} | levels,
            "fingerprint": self._fingerprint(source),
            "kernel_shape": list(result.kernel.shape),
            "blur": type(result.blur).__name__.lower(),
            "confidence": result.confidence,
            "noise": result.noise,
            "warnings": [*photo.raster.notes, *result.warnings],
            "timings": dict(result.timings),
            "device": str(self.device),
            "config": self._settings,
        }
