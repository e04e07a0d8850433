"""The way of one photo from its file to its outputs, under settings that a run's photos share."""

import os
import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from ... import api
from ...blur.parametric import names_a_blur, parse_blur
from ...evaluation.fingerprints import code_fingerprint, fingerprint, weights_fingerprint
from ...graphs import graph_outcomes
from ...io.atomic import check_writable
from ...io.blurs import StoredBlur, read_stored_blur, write_blur
from ...io.decoders import check_header
from ...io.encoders import output_suffix
from ...io.exif import film_focal_length
from ...io.images import Photo, in_format, read_image, read_mask, write_image, write_raster
from ...io.kernels import write_kernel
from ...io.outputs import Outputs, claim_file, claim_outputs
from ...io.raster import Raster
from ...io.records import Record, file_digest
from ...io.summary import write_summary
from ...methods import Estimate
from ...ops.fourier import spatial_shape
from ...overlays.frames import photo_box
from ..console import say
from ..throughput import Batcher, batch_size, pixels_in, read_ahead
from .paths import Job, named_format
from .restorer import Restorer

# These say where files are and which job takes them, and change no result.
_PLACES = (
    "input",
    "reference",
    "kernel",
    "mask",
    "output",
    "shard",
    "shards",
    "task",
    "dataset",
    "model",
    "cuda_graphs",
)
_SUMMARY_BYTES = 300_000


class Ahead(NamedTuple):
    """What was done for a photo before its turn."""

    photo: Photo | None = None
    found: Estimate | None = None
    seconds: float = 0.0


class PhotoBatch(Restorer):
    """The known kernel and the reference are read once, however many photos follow."""

    def __init__(
        self, cfg: DictConfig, output: Path, device: torch.device, stems: Sequence[str] = ()
    ) -> None:
        super().__init__(cfg, device)  # first, since a stored blur may be of a model that this loads
        self.output, self.limit = output, cfg.task.max_megapixels
        self.aids = aid_files(cfg)
        self._notes: list[str] = []
        self._stored = read_stored_blur(self.aids["kernel"], self._notes) if "kernel" in self.aids else None
        self.kernel = None if self._stored is None else self._stored.blur
        if cfg.kernel is not None and self._stored is None:
            self.kernel = parse_blur(str(cfg.kernel))
        if cfg.get("mask") is not None:
            self.mask = read_mask(self.aids["mask"], self.limit) if "mask" in self.aids else list(cfg.mask)
        self.reference = self._read(self.aids["reference"]).pixels if "reference" in self.aids else None
        self._settings = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True))
        self._digests = [*map(file_digest, self.aids.values()), *weights_fingerprint(self._settings)]
        self._digests += [
            str(cfg[key]) for key in ("kernel", "mask") if cfg.get(key) and key not in self.aids
        ]
        self._stems = {stem.casefold() for stem in stems}

    def ahead(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Ahead]]:
        """The jobs in order. With a `task.batch_size` above 1, most come read and estimated."""
        size = batch_size(self.cfg.task.get("batch_size", 1), self.device)
        if size == 1:
            yield from ((job, Ahead()) for job in jobs)
            return
        loaded = read_ahead(jobs, self._read_unless_finished, size, lambda job: pixels_in([job.photo]))
        for (job, photo), ahead in Batcher(size)(loaded, self._batch_key, self._estimate_together, _pixels):
            yield job, ahead or Ahead(photo)

    def deblur_file(
        self,
        path: Path,
        stem: str,
        place: str = "",
        subfolder: Path = Path(),
        picture: Path | None = None,
        ahead: Ahead | None = None,
    ) -> None:
        """`place` goes before the photo's name in what is printed. `picture` names the result."""
        started, label = time.perf_counter(), f"{place}{subfolder / path.name}"
        source, outputs = self._claim(Job(path, subfolder, stem), picture)
        if outputs.is_finished(self._fingerprint(source)):
            say(f"{label}: skipped, since it is finished ({outputs.record_path})")
            return
        photo, found, seconds = ahead or Ahead()
        photo = photo or self._read(path)
        if picture is not None:
            photo = in_format(photo, str(named_format(picture)))
        check_writable(
            outputs.folder, min(path.stat().st_size, photo.raster.planes().nbytes) + _SUMMARY_BYTES
        )
        reading, stack = time.perf_counter() - started, None
        if photo.raster.stack is None:
            found = found or self._stored_estimate(source, photo)
            result = self.restore(
                photo.pixels, self.reference, label, _focal_length(photo), found, known=photo.known
            )
        else:
            result, raster, kernels = self.restore_stack(photo, self.reference, label)
            stack, seconds = (
                (raster, kernels),
                time.perf_counter() - started - reading - sum(result.timings.values()),
            )
        result.timings.update(read=reading, kernel=result.timings["kernel"] + seconds)
        self.save(outputs, source, photo, result, label, stack=stack)

    def save(
        self,
        outputs: Outputs,
        source: Record,
        photo: Photo,
        result: api.Result,
        label: str,
        *,
        psnr: dict[str, float] | None = None,
        stack: tuple[Raster, Tensor] | None = None,
    ) -> None:
        """With `psnr` the photo is the demo's, which has no file yet and so is written too."""
        started, stem = time.perf_counter(), outputs.stem
        ending = f"_deblurred{output_suffix(photo.raster, Path(source['path']).suffix)}"
        name = outputs.picture or stem + ending
        record = self._record(source, photo, result) | ({"psnr": psnr} if psnr else {})
        with outputs.writing(record) as folder:
            if stack is None:
                write_image(folder / name, result.image, photo)
            else:
                write_raster(folder / name, stack[0])
                if len(stack[1]) > 1 and self.has_kernel:
                    write_kernel(folder / f"{stem}_frames.npy", stack[1])
            shown = result.kernel if result.kernel.ndim == 2 else result.kernel.mean(0)
            if self.has_kernel:
                write_kernel(folder / f"{stem}_kernel.npy", result.kernel)
                write_kernel(folder / f"{stem}_kernel.png", shown)
            if result.kernels is not None:
                write_kernel(folder / f"{stem}_kernels.npy", result.kernels)
            if result.blur.varies or result.blur.error is not None or result.kept is not None:
                write_blur(folder / f"{stem}_blur.npz", _stored_blur(result, source))
            if psnr:
                write_image(folder / f"{stem}_blurred.png", photo.pixels, photo)
            write_summary(
                folder / f"{stem}_summary.png",
                photo.pixels,
                result.image,
                shown if self.has_kernel else None,
                kernels=result.kernels,
                matched_reference=result.matched_reference,
                match_confidence=result.match_confidence,
                confidence=result.confidence,
                profile=photo.raster.profile,
            )
            record["timings"]["write"] = time.perf_counter() - started
        details = "" if result.confidence is None else f", confidence {result.confidence:.2f}"
        details += f", solver {result.solver}" * (self.kernel is not None and result.solver is not None)
        written = outputs.folder / (outputs.picture or outputs.stem + ending)
        say(f"{label}: wrote {written} ({sum(record['timings'].values()):.1f} s{details})")
        for warning in record["warnings"]:
            say(f"  note: {warning}")

    def _stored_estimate(self, source: Record, photo: Photo) -> Estimate | None:
        """All that the run behind `kernel=` found, if that was on this photo."""
        stored = self._stored
        if stored is None or (stored.kept is None and stored.confidence is None):
            return None
        if stored.photo != source["sha256"]:
            photo.raster.notes.append("the blur was found on another photo, so no part of this one is spared")
            return None
        if stored.kept is not None and (share := float(stored.kept.mean())) > 0.01:
            photo.raster.notes.append(f"as in the run that found the blur, {share:.0%} of the input is kept")
        like = torch.empty(0, device=self.device)
        return replace(
            Estimate.of(stored.blur.to(like)),
            local=self.cfg.region is not None,
            kept=None if stored.kept is None else stored.kept.to(like),
            confidence=None if stored.confidence is None else like.new_full((1,), stored.confidence),
        )

    def _read(self, path: Path) -> Photo:
        return read_image(path, fit_levels=True, max_megapixels=self.limit, incomplete=True)

    def _claim(self, job: Job, picture: Path | None = None) -> tuple[Record, Outputs]:
        path, inputs = job.photo, [job.photo, *self.aids.values()]
        check_header(path, self.limit)
        source = {"path": os.path.realpath(path.parent) + os.sep + path.name, "sha256": file_digest(path)}
        if picture is not None:
            return source, claim_file(picture, source, inputs)
        return source, claim_outputs(self.output / job.subfolder, job.stem, source, inputs, self._stems)

    def _read_unless_finished(self, job: Job) -> Photo | None:
        source, outputs = self._claim(job)
        return None if outputs.is_finished(self._fingerprint(source)) else self._read(job.photo)

    def _batch_key(self, loaded: tuple[Job, Photo | None]) -> Hashable | None:
        photo = loaded[1]
        if photo is None or photo.raster.stack is not None or photo.known is not None:
            return None
        if self.aids or self.kernel or self.mask:
            return None
        return photo.pixels.shape, photo_box(photo.pixels), _focal_length(photo)

    def _estimate_together(self, loaded: list[tuple[Job, Photo | None]]) -> list[Ahead]:
        started, photos = time.perf_counter(), [photo for _, photo in loaded if photo is not None]
        found = self.estimate(torch.stack([photo.pixels for photo in photos]), None, _focal_length(photos[0]))
        seconds = (time.perf_counter() - started) / len(photos)
        return [Ahead(photo, estimate, seconds) for photo, estimate in zip(photos, found, strict=True)]

    def _fingerprint(self, source: Record) -> str:
        settings = {key: value for key, value in self._settings.items() if key not in _PLACES}
        return fingerprint(settings, source["sha256"], self._digests, code_fingerprint((".",)))

    def _record(self, source: Record, photo: Photo, result: api.Result) -> Record:
        channels, height, width = photo.pixels.shape
        stored = {"format": photo.raster.format, "dtype": photo.raster.colour.dtype.name}
        levels = {"black": photo.levels.black, "white": photo.levels.white}
        return {
            "input": source | stored | {"width": width, "height": height, "channels": channels} | levels,
            "fingerprint": self._fingerprint(source),
            "kernel_shape": list(result.kernel.shape) if self.has_kernel else None,
            "blur": type(result.blur).__name__.lower(),
            "solver": result.solver,
            "confidence": result.confidence,
            "noise": result.noise,
            "warnings": [*photo.raster.notes, *self._notes, *result.warnings],
            "timings": dict(result.timings),
            "device": str(self.device),
            "cuda_graphs": graph_outcomes(),
            "config": self._settings,
        }


def aid_files(cfg: DictConfig) -> dict[str, Path]:
    """The files that a run reads beside its photos. A blur by its numbers and a box are none."""
    values = {key: cfg.get(key) for key in ("kernel", "reference", "mask")}
    files = {key: Path(str(value)) for key, value in values.items() if isinstance(value, str | int | float)}
    if "kernel" in files and names_a_blur(str(cfg.kernel)) and not os.path.lexists(files["kernel"]):
        del files["kernel"]
    return files


def _pixels(loaded: tuple[Job, Photo | None]) -> int:
    return 0 if loaded[1] is None else loaded[1].raster.planes()[..., 0].size


def _stored_blur(result: api.Result, source: Record) -> StoredBlur:
    kept = None if result.kept is None else result.kept[None, None]
    # With a reference, the confidence is the share that matched, and says nothing of the blur.
    confidence = result.confidence if result.matched_reference is None else None
    return StoredBlur(result.blur, source["sha256"], kept, confidence)


def _focal_length(photo: Photo) -> float | None:
    return film_focal_length(photo.raster.exif, spatial_shape(photo.pixels))
