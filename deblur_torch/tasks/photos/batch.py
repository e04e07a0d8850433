"""Take each photo from its file to its outputs, under the settings that a run's photos share."""

import os
import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from ... import api
from ...blur.parametric import names_a_blur, parse_blur
from ...blur.picture import blur_picture
from ...evaluation.fingerprints import code_fingerprint, fingerprint, weights_fingerprint
from ...graphs import graph_outcomes
from ...io.atomic import check_writable
from ...io.blurs import StoredBlur, read_stored_blur, write_blur
from ...io.decoders import check_header
from ...io.encoders import output_suffix
from ...io.images import Photo, as_raster, as_samples, read_image, read_mask, write_image, write_raster
from ...io.kernels import write_kernel
from ...io.outputs import Outputs, source_of
from ...io.raster import Raster
from ...io.records import Record, file_digest, without_local_paths
from ...io.summary import write_summary
from ...methods import Estimate
from ...overlays.frames import photo_box
from ..console import say
from ..driver import Ahead
from .paths import PhotoJob, named_format
from .restorer import Restorer

# These say where files are and which job takes them, and change no result.
_PLACES = ("input", "reference", "kernel", "mask", "output", "shard", "shards")
_OTHER_KEYS = ("task", "dataset", "model", "cuda_graphs")  # nor do these
_SUMMARY_BYTES = 300_000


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
        if cfg.mask is not None:
            self.mask = read_mask(self.aids["mask"], self.limit) if "mask" in self.aids else list(cfg.mask)
        self.reference = self._read(self.aids["reference"]).pixels if "reference" in self.aids else None
        self._settings = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True))
        self._digests = [*map(file_digest, self.aids.values()), *weights_fingerprint(self._settings)]
        typed = (cfg[key] for key in ("kernel", "mask") if key not in self.aids)
        self._digests += map(str, filter(None, typed))
        self._stems = {stem.casefold() for stem in stems}

    def files(self, job: PhotoJob) -> list[Path]:
        return [job.photo]

    def read(self, job: PhotoJob) -> Photo | None:
        source, outputs = self._claim(job)
        return None if outputs.is_finished(self._fingerprint(source)) else self._read(job.photo)

    def batch_key(self, job: PhotoJob, photo: Photo) -> Hashable | None:
        is_steered = self.aids or self.kernel or self.mask or self.cfg.region
        if photo.raster.stack is not None or photo.known is not None or is_steered:
            return None
        return photo.pixels.shape, photo_box(photo.pixels), photo.focal_length

    def estimate_batch(self, jobs: Sequence[PhotoJob], photos: Sequence[Photo]) -> list[Estimate]:
        return self.estimate(torch.stack([photo.pixels for photo in photos]), None, photos[0].focal_length)

    def finish(self, job: PhotoJob, ahead: Ahead[Photo]) -> None:
        """Restore the photo and write its outputs, unless an earlier run has."""
        started, label = time.perf_counter(), job.label
        source, outputs = self._claim(job)
        if outputs.is_finished(self._fingerprint(source)):
            say(f"{label}: skipped, since it is finished ({outputs.record_path})")
            return
        photo = ahead.data or self._read(job.photo)
        raster, format = photo.raster, named_format(job.picture) if job.picture else None
        if raster.stack is not None and format not in (None, raster.format):
            raise ValueError(f"a stack is written as it came, in {raster.format}, and not in {format}")
        check_writable(outputs.folder, min(job.photo.stat().st_size, raster.planes().nbytes) + _SUMMARY_BYTES)
        reading = time.perf_counter() - started
        if raster.stack is None:
            found = ahead.found or self._stored_estimate(source, photo)
            result = self.restore(
                photo.pixels, self.reference, label, photo.focal_length, found, known=photo.known
            )
            planes, frames = [as_samples(result.image, photo)], None
        else:
            result, planes, frames = self.restore_stack(photo, self.reference, label)
        result.timings.update(read=reading, kernel=result.timings["kernel"] + ahead.seconds)
        restored = as_raster(planes, photo, format, self.cfg.metadata)
        with self.saving(outputs, source, photo, result, restored, label, frames=frames) as file:
            del photo, raster, result  # the encoder needs their memory
            write_raster(file, restored)

    @contextmanager
    def saving(
        self,
        outputs: Outputs,
        source: Record,
        photo: Photo,
        result: api.Result,
        restored: Raster,
        label: str,
        *,
        psnr: dict[str, float] | None = None,
        frames: Tensor | None = None,
    ) -> Iterator[Path]:
        """Write all but the picture, and yield the path for that.

        With `psnr` the photo is the demo's, and is written too. `frames` are a stack's kernels.
        """
        started, stem, (_, height, width) = time.perf_counter(), outputs.stem, photo.pixels.shape
        ending = f"_deblurred{output_suffix(restored, Path(source['path']).suffix)}"
        name = outputs.picture or stem + ending
        record = self._record(source, photo, result, restored.notes) | ({"psnr": psnr} if psnr else {})
        details = "" if result.confidence is None else f", confidence {result.confidence:.2f}"
        details += f", solver {result.solver}" * (self.kernel is not None and result.solver is not None)
        details += f", scale {result.scale}" * (result.scale > 1)
        with outputs.writing(record) as folder:
            if frames is not None and len(frames) > 1 and self.has_kernel:
                write_kernel(folder / f"{stem}_frames.npy", frames)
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
                field=blur_picture(result.blur, (height, width))[0] if result.blur.per_pixel else None,
                matched_reference=result.matched_reference,
                match_confidence=result.match_confidence,
                confidence=result.confidence,
                profile=photo.raster.profile,
            )
            del photo, result
            yield folder / name
            record["timings"]["write"] = time.perf_counter() - started
        written = outputs.folder / (outputs.picture or outputs.stem + ending)
        say(f"{label}: wrote {written} ({sum(record['timings'].values()):.1f} s{details})")
        for warning in record["warnings"]:
            say(f"  note: {warning}")

    def _stored_estimate(self, source: Record, photo: Photo) -> Estimate | None:
        """The estimate of the run that wrote the blur file in `kernel=`, if that run was on this photo."""
        stored = self._stored
        if stored is None or (stored.kept is None and stored.confidence is None):
            return None
        if stored.photo != source["sha256"]:
            photo.raster.notes.append("the blur was found on another photo, so all of this one is restored")
            return None
        if stored.kept is not None and (share := float(stored.kept.mean())) > 0.01:
            photo.raster.notes.append(f"as in the run that found the blur, {share:.0%} of the input is kept")
        like = torch.empty(0, device=self.device)
        return Estimate(
            stored.blur.to(like),
            local=self.cfg.region is not None,
            kept=None if stored.kept is None else stored.kept.to(like),
            confidence=None if stored.confidence is None else like.new_full((1,), stored.confidence),
        )

    def _read(self, path: Path) -> Photo:
        return read_image(path, max_megapixels=self.limit, incomplete=True)

    def _claim(self, job: PhotoJob) -> tuple[Record, Outputs]:
        check_header(job.photo, self.limit)
        source, inputs = source_of(job.photo), [job.photo, *self.aids.values()]
        folder, picture = self.output / job.subfolder, job.picture.name if job.picture else None
        return source, Outputs(folder, job.stem, source, inputs, self._stems, picture)

    def _fingerprint(self, source: Record) -> str:
        settings = {key: value for key, value in self._settings.items() if key not in _PLACES + _OTHER_KEYS}
        return fingerprint(settings, source["sha256"], self._digests, code_fingerprint((".",)))

    def _record(self, source: Record, photo: Photo, result: api.Result, notes: list[str]) -> Record:
        channels, height, width = photo.pixels.shape
        stored: Record = {"format": photo.raster.format, "dtype": photo.raster.colour.dtype.name}
        stored |= {"width": width, "height": height, "channels": channels} | photo.levels._asdict()
        return {
            "input": source | stored,
            "fingerprint": self._fingerprint(source),
            "kernel_shape": list(result.kernel.shape) if self.has_kernel else None,
            "blur": type(result.blur).__name__.lower(),
            "solver": result.solver,
            "confidence": result.confidence,
            "noise": result.noise,
            "scale": result.scale,
            "warnings": without_local_paths([*notes, *self._notes, *result.warnings]),
            "timings": dict(result.timings),
            "device": str(self.device),
            "cuda_graphs": graph_outcomes(),
            "config": without_local_paths(self._settings),
        }


def aid_files(cfg: DictConfig) -> dict[str, Path]:
    """The files that a run reads beside its photos. A text such as line:21:0, or a box, is no file."""
    values = {key: cfg.get(key) for key in ("kernel", "reference", "mask")}
    files = {key: Path(str(value)) for key, value in values.items() if isinstance(value, str | int | float)}
    if "kernel" in files and names_a_blur(str(cfg.kernel)) and not os.path.lexists(files["kernel"]):
        del files["kernel"]
    return files


def _stored_blur(result: api.Result, source: Record) -> StoredBlur:
    kept = None if result.kept is None else result.kept[None, None]
    # The stored confidence enters the solver's noise level, which it did not with a reference.
    confidence = result.confidence if result.matched_reference is None else None
    return StoredBlur(result.blur, source["sha256"], kept, confidence)
