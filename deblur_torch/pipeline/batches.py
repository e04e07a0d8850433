"""Taking a batch or a run apart, and putting its estimates together again."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

from ..blur import Blur, PerImage, Uniform
from ..blur.kernels import each_image
from ..nonblind.deconvolver import Guide
from ..ops.fourier import spatial_shape
from ..progress import Progress
from .problem import Estimate, Problem

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")

_LABEL = re.compile(r"image \d+: ")
_MAX_MAP_SIDE = 1024
_PER_IMAGE = ("image", "confidence", "noise")  # fields of an `Estimate` that every image has, or none


def progress_span(problem: Problem, start: float, stop: float) -> Problem:
    """The problem for a step that takes the run's progress from `start` to `stop`."""

    def report(progress: Progress) -> None:
        problem.callback(replace(progress, fraction=stop - (stop - start) * (1 - progress.fraction)))

    return replace(problem, callback=report)


def progress_parts(problem: Problem, count: int) -> list[Problem]:
    """The problem for each of `count` steps that share the run's progress equally."""
    return [progress_span(problem, index / count, (index + 1) / count) for index in range(count)]


@dataclass(frozen=True)
class Group(Generic[Key]):
    """The `members` of a batch that have one `key`."""

    key: Key
    members: list[int]
    batch: Problem

    def pick(self, values: Tensor) -> Tensor:
        """The members' rows of `values`, which has equally many for each image of the batch."""
        parts = values.chunk(len(self.batch.image))
        return values if len(self.members) == len(parts) else torch.cat([parts[i] for i in self.members])

    @property
    def problem(self) -> Problem:
        """For the members alone, with a copy of the generator, so that other groups do not affect it."""
        batch, reference = self.batch, self.batch.reference
        return replace(
            batch,
            image=self.pick(batch.image),
            grey=self.pick(batch.grey),
            noise=self.pick(batch.noise),
            frame=None if batch.frame is None else self.pick(batch.frame),
            known=None if batch.known is None else self.pick(batch.known),
            reference=reference if reference is None or len(reference) == 1 else self.pick(reference),
            found_sizes=batch.found_sizes and tuple(batch.found_sizes[index] for index in self.members),
            generator=torch.Generator().set_state(batch.generator.get_state()),
        )


def in_groups(
    problem: Problem, keys: Sequence[Key], run: Callable[[Group[Key]], Iterable[Item]]
) -> list[Item]:
    """For a step whose shapes depend on the image: images with equal `keys` run together.

    `run` answers with one item for each member. The items come back in the batch's order.
    """
    items: dict[int, Item] = {}
    for key in dict.fromkeys(keys):
        members = [index for index, other in enumerate(keys) if other == key]
        part = progress_span(problem, len(items) / len(keys), (len(items) + len(members)) / len(keys))
        items.update(zip(members, run(Group(key, members, part)), strict=True))
    return [items[index] for index in range(len(keys))]


def one_by_one(problem: Problem, fit: Callable[[Problem], Estimate]) -> Estimate:
    estimates = in_groups(problem, range(len(problem.image)), lambda one: [fit(one.problem)])
    return join(estimates, problem.image)


def common_frame(kernels: Sequence[Tensor]) -> Tensor:
    """Batches of odd, square kernels as one, in the widest of their frames."""
    size = max(kernel.shape[-1] for kernel in kernels)
    return torch.cat([F.pad(kernel, ((size - kernel.shape[-1]) // 2,) * 4) for kernel in kernels])


def split(estimate: Estimate) -> list[Estimate]:
    """Each image's part of a batch's estimate. A warning that names no image holds for all."""

    def part(index: int, blur: Blur) -> Estimate:
        one, guide = slice(index, index + 1), estimate.guide
        notes = (text.removeprefix(f"image {index}: ") for text in estimate.warnings)
        tensors = {name: getattr(estimate, name) for name in (*_PER_IMAGE, "kept")}
        return replace(
            estimate,
            blur=blur,
            local=estimate.local[index] if isinstance(estimate.local, tuple) else estimate.local,
            guide=None if guide is None else Guide(guide.image[one], guide.weight[one]),
            warnings=tuple(text for text in notes if not _LABEL.match(text)),
            **{name: values[one] for name, values in tensors.items() if values is not None},
        )

    return [part(index, blur) for index, blur in enumerate(each_image(estimate.blur, len(estimate.kernel)))]


def join(estimates: Sequence[Estimate], images: Tensor) -> Estimate:
    """The estimates of single `images` as the batch's. An image without a guide gets one of weight 0."""
    if len(estimates) == 1:
        return estimates[0]
    blurs, guide = tuple(found.blur for found in estimates), None
    are_kernels = all(type(blur) is Uniform and blur.error is None and blur.gamma is None for blur in blurs)
    if guides := {index: found.guide for index, found in enumerate(estimates) if found.guide is not None}:
        guide = Guide(images.clone(), torch.zeros_like(images[:, :1]))
        for index, matched in guides.items():
            guide.image[index], guide.weight[index] = matched.image[0], matched.weight[0]
    local = tuple(bool(found.local) for found in estimates)
    columns = {name: [getattr(found, name) for found in estimates] for name in _PER_IMAGE}
    tensors: dict[str, Any] = {
        name: torch.cat(parts) for name, parts in columns.items() if all(part is not None for part in parts)
    }
    return Estimate(
        common_frame([blur.kernel for blur in blurs]) if are_kernels else PerImage(blurs),
        guide=guide,
        warnings=tuple(
            f"image {index}: {text}" for index, found in enumerate(estimates) for text in found.warnings
        ),
        kept=_common_grid([found.kept for found in estimates], images),
        local=local if len(set(local)) > 1 else local[0],
        **tensors,
    )


def _common_grid(maps: Sequence[Tensor | None], images: Tensor) -> Tensor | None:
    """Maps (1, 1, h, w) over the frame as one batch. A missing one is 0."""
    if all(part is None for part in maps):
        return None
    parts = [images.new_zeros(1, 1, 1, 1) if part is None else part for part in maps]
    shapes = {spatial_shape(part) for part in parts} - {(1, 1)}
    # Maps of different sizes are resampled to a common, fine grid.
    fine = [min(side, _MAX_MAP_SIDE) for side in spatial_shape(images)]
    shape = fine if len(shapes) > 1 else next(iter(shapes), (1, 1))
    return torch.cat(
        [
            part.expand(-1, -1, *shape) if part.numel() == 1 else F.interpolate(part, shape, mode="bilinear")
            for part in parts
        ]
    )
