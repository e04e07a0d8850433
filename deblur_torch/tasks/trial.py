"""One case of a benchmark: get a kernel, score it, and turn a failure into a record."""

import copy
import traceback
from collections.abc import Sequence
from pathlib import Path

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from .. import api, config
from ..evaluation.cases import Case, Sample, file_stem
from ..evaluation.cost import measure_cost
from ..evaluation.fingerprints import fingerprint
from ..evaluation.metrics import Scorer, kernel_similarity
from ..evaluation.records import Record
from ..evaluation.thumbnails import preview
from ..io.kernels import read_kernel
from ..ops.colour import luminance
from ..ops.kernels import support_bounds
from .sharding import ends_the_job

_KERNEL_SUFFIXES = (".npy", ".txt", ".csv", ".png")
_SUPPORT_LEVEL = 0.02
_LARGEST_SIZE_GAP = 16

Figures = dict[str, float | None]


class Trial:
    def __init__(self, cfg: DictConfig, scorers: dict[str, Scorer], device: torch.device) -> None:
        self.cfg, self.scorers, self.device = cfg, scorers, device
        self.ready_made = None if cfg.task.kernels is None else Path(str(cfg.task.kernels))

    def check(self, cases: Sequence[Case], output: Path) -> None:
        """Raise now what would otherwise fail every case."""
        if self.ready_made is None:
            config.build(self.cfg.method)
        elif self.ready_made.resolve() == (output / "kernels").resolve():
            raise ValueError(f"output={output} would overwrite task.kernels: choose another folder")
        elif not any(map(self._kernel_file, cases)):
            example = f"{file_stem(cases[0].name)}.npy"
            raise FileNotFoundError(
                f"no kernel in {self.ready_made} is named after a case, such as {example}"
            )

    def run(self, case: Case, earlier: Record | None) -> Record:
        """`earlier` itself, if it was scored on the same inputs."""
        try:
            sample, given = case.load(), self._given_kernel(case)
            inputs = fingerprint(*vars(sample).values(), given, case.kernel_size, case.border)
            if earlier is not None and earlier.error is None and earlier.inputs == inputs:
                return earlier
            return self._score(case, sample, given, inputs)
        except Exception as error:
            if ends_the_job(error):
                raise
            if isinstance(error, ValueError | OSError):
                return Record(case.name, error=" ".join(str(error).split()) or repr(error))
            traceback.print_exc()
            return Record(case.name, error=" ".join(f"{type(error).__name__}: {error}".split()))

    def _score(self, case: Case, sample: Sample, given: Tensor | None, inputs: str) -> Record:
        blurred, sharp = (
            luminance(image[None].to(self.device))[0] for image in (sample.blurred, sample.sharp)
        )
        if any(abs(blurred.shape[dim] - sharp.shape[dim]) > _LARGEST_SIZE_GAP for dim in (1, 2)):
            sizes = ["×".join(map(str, image.shape[1:])) for image in (blurred, sharp)]
            raise ValueError(f"the blurred image is {sizes[0]} and the sharp one {sizes[1]}: they must align")
        kernel, cost, warnings = self._estimate(case, sample) if given is None else (given, {}, [])
        kernel, truth = kernel.to(self.device), sample.kernel.to(self.device)
        border = max(truth.shape) // 2 if case.border is None else case.border

        scores = {
            name: scorer(blurred, sharp, kernel, truth, border) for name, scorer in self.scorers.items()
        }
        figures: Figures = {
            f"{metric}_{name}": value
            for name, score in scores.items()
            for metric, value in score.figures.items()
        }
        low, high = support_bounds(kernel[None], _SUPPORT_LEVEL)
        figures |= {
            "kernel_similarity": kernel_similarity(kernel, truth),
            "kernel_side": max(kernel.shape),
            "kernel_extent": int((high - low).max()) + 1,
            **cost,
        }
        result = next(iter(scores.values())).result
        inside = (slice(None), *(slice(border, border + length) for length in result.shape[1:]))
        picture = preview([blurred[inside], result, sharp[inside]])
        return Record(case.name, inputs, None, figures, warnings, kernel.tolist(), truth.tolist(), picture)

    def _estimate(self, case: Case, sample: Sample) -> tuple[Tensor, Figures, list[str]]:
        """The method sees the blurred image, and the reference if it takes one. Nothing else."""
        with measure_cost(self.device) as cost:
            method = self._method(case)
            reference = None
            takes_reference = self.cfg.task.use_reference and getattr(method, "takes_reference", False)
            if takes_reference and sample.reference is not None:
                reference = sample.reference[None].to(self.device)
            image = sample.blurred[None].to(self.device)
            estimate = api.estimate(image, method, reference=reference, linear=self.cfg.linear)
        confidence = None if estimate.confidence is None else float(estimate.confidence)
        return (
            estimate.kernel[0].detach().float(),
            {"confidence": confidence, **cost},
            list(estimate.warnings),
        )

    def _method(self, case: Case) -> nn.Module:
        """Built anew for each case, so that a figure cannot depend on which cases came before."""
        cfg = copy.deepcopy(self.cfg)
        if cfg.kernel_size is None:
            cfg.kernel_size = case.kernel_size
        return config.build(cfg.method)

    def _given_kernel(self, case: Case) -> Tensor | None:
        if self.ready_made is None:
            return None
        if file := self._kernel_file(case):
            return read_kernel(file)
        raise FileNotFoundError(f"{self.ready_made} holds no kernel named {file_stem(case.name)}")

    def _kernel_file(self, case: Case) -> Path | None:
        assert self.ready_made is not None
        files = (self.ready_made / f"{file_stem(case.name)}{suffix}" for suffix in _KERNEL_SUFFIXES)
        return next((file for file in files if file.is_file()), None)
