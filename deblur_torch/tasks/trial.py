"""One case of a benchmark: get a kernel or a picture, and score it."""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from .. import api, config
from ..evaluation.cases import Case, Sample
from ..evaluation.cost import measure_cost
from ..evaluation.fingerprints import fingerprint
from ..evaluation.metrics import Scorer
from ..evaluation.records import Record
from ..evaluation.scoring import Figures, PictureScorer, check_sizes, kernel_figures, score_kernel
from ..evaluation.thumbnails import field_tile
from ..io.records import without_local_paths
from ..methods import Estimate, NetworkMethod
from ..methods.field import FieldMethod
from ..ops.fourier import spatial_shape
from ..overlays.frames import photo_box
from ..pipeline.batches import split
from .driver import Ahead
from .ready_made import ReadyMade


@dataclass
class Trial:
    """What a benchmark does with each case: the driver's `Work`.

    The answers come from `source`. `scorers` rate the kernel where a case has a true one, and `pictures` the
    finished picture. `earlier` gives a case's record from an earlier run, by its name.
    """

    cfg: DictConfig
    source: nn.Module | ReadyMade
    scorers: dict[str, Scorer]
    pictures: PictureScorer | None
    device: torch.device
    earlier: Callable[[str], Record | None]

    @property
    def makes_pictures(self) -> bool:
        return (self.pictures is not None or self.cfg.task.save_pictures) and self.cfg.task.pictures is None

    def files(self, case: Case) -> tuple[Path, ...]:
        return case.files

    def read(self, case: Case) -> Sample | None:
        return None if isinstance(self.source, ReadyMade) or self.earlier(case.name) else case.load()

    def batch_key(self, case: Case, sample: Sample) -> Hashable | None:
        if self._reference(self._method(case), sample) is not None:
            return None
        return sample.blurred.shape, case.kernel_size, photo_box(sample.blurred)

    @torch.no_grad()
    def estimate_batch(self, cases: Sequence[Case], samples: Sequence[Sample]) -> list[Estimate]:
        method, decide = self._method(cases[0]), self.pictures is not None
        images = torch.stack([sample.blurred for sample in samples]).to(self.device)
        return split(api.estimate(images, method, decide=decide, **self._settings()))

    def finish(self, case: Case, ahead: Ahead[Sample]) -> tuple[Record, Tensor | None] | None:
        """The record, and the picture if one was made. None if the earlier record had the same inputs."""
        sample = ahead.data or case.load()
        given = self.source.read(case, sample) if isinstance(self.source, ReadyMade) else None
        data = sample.blurred, sample.sharp, sample.kernel, sample.reference, sample.frames
        inputs, earlier = fingerprint(*data, given, case.kernel_size, case.border), self.earlier(case.name)
        if earlier is not None and earlier.error is None and earlier.inputs == inputs:
            return None
        check_sizes(sample)
        record = Record(case.name, inputs, had_reference=False)
        if self.cfg.task.pictures is not None:
            return self._score(case, sample, record, None, given)[0], None
        if given is not None:
            return self._score(case, sample, record, given, self._deconvolve(sample, given))
        return self._score(case, sample, *self._estimate(case, sample, record, ahead))

    def _score(
        self, case: Case, sample: Sample, record: Record, kernel: Tensor | None, picture: Tensor | None
    ) -> tuple[Record, Tensor | None]:
        """The whole record, and the picture to keep: the finished one, or the one that rated the kernel."""
        figures: Figures = {}
        kept, warnings, truth, shown = picture, list(record.warnings), sample.kernel, None
        for kind, result in (("kernel", kernel), ("picture", picture)):
            if result is not None and not result.isfinite().all():
                raise ValueError(f"the {kind} has values that are NaN or infinite")
        if kernel is not None and truth is not None and self.scorers:
            figures, shown, image = score_kernel(sample, kernel.to(self.device), self.scorers, case.border)
            kept = image if kept is None and self.makes_pictures else kept
        if picture is not None and self.pictures is not None:
            more, shown = self.pictures(sample, picture, case.border, warnings)
            figures |= more
        figures |= ({} if kernel is None else kernel_figures(kernel)) | record.figures
        if broken := [key for key, value in figures.items() if value is not None and math.isnan(value)]:
            raise ValueError(f"{broken[0]} came out as NaN")
        found, true = (None if taps is None else taps.tolist() for taps in (kernel, truth))
        record = replace(record, figures=figures, kernel=found, true_kernel=true, preview=shown)
        return replace(record, warnings=without_local_paths(warnings)), kept

    def _estimate(
        self, case: Case, sample: Sample, record: Record, ahead: Ahead[Sample]
    ) -> tuple[Record, Tensor | None, Tensor | None]:
        """The record so far, the kernel and the picture. `task.use_reference` says if a reference is seen."""
        found: api.Result | Estimate
        method, given = self._method(case), self._settings()  # reading weights is no part of the time
        solver = self._solver() if self.pictures else None
        with measure_cost(self.device) as cost, torch.no_grad():
            image = sample.blurred[None].to(self.device)
            if ahead.found is None:
                given |= {"method": method, "reference": self._reference(method, sample)}
            else:
                given = {"kernel": ahead.found} | {key: given[key] for key in ("linear", "overlays", "scale")}
            if solver is not None:
                found = api.deblur(image, nonblind=solver, **given)
            else:
                found = ahead.found or api.estimate(image, decide=False, **given)
        picture = found.image[0] if isinstance(found, api.Result) else None
        confidence = None if found.confidence is None else float(found.confidence[0])
        figures = {"confidence": confidence, **cost, "seconds": (cost["seconds"] or 0) + ahead.seconds}
        kernel = found.kernel[0].detach().float() if getattr(method, "finds_kernel", True) else None
        tile = field_tile(found.blur, spatial_shape(image)) if found.blur.per_pixel else None
        record = replace(record, figures=figures, warnings=list(found.warnings), blur_field=tile)
        return replace(record, had_reference=given.get("reference") is not None), kernel, picture

    def _settings(self) -> dict[str, Any]:
        plain = {key: self.cfg[key] for key in ("linear", "region", "focal_length", "overlays")}
        scale = 1 if self.scorers and self.cfg.scale == "auto" else self.cfg.scale  # kernels need every pixel
        return plain | {"blur": config.build(self.cfg.blur), "scale": scale}

    def _reference(self, method: nn.Module, sample: Sample) -> Tensor | None:
        choice = self.cfg.task.use_reference
        wanted = choice and getattr(method, "needs_reference" if choice == "auto" else "takes_reference", 0)
        return sample.reference[None].to(self.device) if wanted and sample.reference is not None else None

    @torch.no_grad()
    def _deconvolve(self, sample: Sample, kernel: Tensor) -> Tensor | None:
        if not self.pictures:
            return None
        return api.deconvolve(sample.blurred.to(self.device), kernel, self._solver(), linear=self.cfg.linear)

    def _method(self, case: Case) -> nn.Module:
        """Built anew for each case, so that a figure cannot depend on which cases came before.

        A network keeps nothing from a case, and may be large, so it is read once.
        """
        if isinstance(self.source, NetworkMethod | FieldMethod):
            return self.source
        cfg = copy.deepcopy(self.cfg)
        if cfg.kernel_size is None:
            cfg.kernel_size = case.kernel_size
        return config.build(cfg.method).to(self.device)

    def _solver(self) -> nn.Module:
        return config.build(self.cfg.nonblind).to(self.device)
