"""Taking a batch or a run apart, and putting its estimates together again."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

from ..blur import PerImage
from ..nonblind.deconvolver import Guide
from ..ops.fourier import spatial_shape
from ..progress import Progress
from .problem import Estimate, Problem

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")

_LABEL = re.compile(r"image \d+: ")
_MAX_MAP_SIDE = 1024


def progress_span(problem: Problem, start: float, stop: float) -> Problem:
    """The problem for a stage that takes the run's progress from `start` to `stop`."""

    def report(progress: Progress) -> None:
        problem.callback(replace(progress, fraction=stop - (stop - start) * (1 - progress.fraction)))

    return replace(problem, callback=report)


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

    def problem(self) -> Problem:
        """With the random numbers that each member would have alone."""
        batch, reference = self.batch, self.batch.reference
        return replace(
            batch,
            image=self.pick(batch.image),
            grey=self.pick(batch.grey),
            noise=self.pick(batch.noise),
            frame=None if batch.frame is None else self.pick(batch.frame),
            known=None if batch.known is None else self.pick(batch.known),
            reference=reference if reference is None or len(reference) == 1 else self.pick(reference),
            generator=torch.Generator().set_state(batch.generator.get_state()),
        )


def in_groups(
    problem: Problem, keys: Sequence[Key], run: Callable[[Group[Key]], Iterable[Item]]
) -> list[Item]:
    """For a stage whose shapes depend on the image: images with equal `keys` run together.

    `run` answers with one item for each member. The items come back in the batch's order.
    """
    items: dict[int, Item] = {}
    for key in dict.fromkeys(keys):
        members = [index for index, other in enumerate(keys) if other == key]
        part = progress_span(problem, len(items) / len(keys), (len(items) + len(members)) / len(keys))
        items.update(zip(members, run(Group(key, members, part)), strict=True))
    return [items[index] for index in range(len(keys))]


def one_by_one(problem: Problem, fit: Callable[[Problem], Estimate]) -> Estimate:
    estimates = in_groups(problem, range(len(problem.image)), lambda one: [fit(one.problem())])
    return join(estimates, problem.image)


def common_frame(kernels: Sequence[Tensor]) -> Tensor:
    """Batches of odd, square kernels as one, in the widest of their frames."""
    size = max(kernel.shape[-1] for kernel in kernels)
    return torch.cat([_framed(kernel, size) for kernel in kernels])


def _framed(kernels: Tensor, size: int) -> Tensor:
    return kernels if kernels.shape[-1] == size else F.pad(kernels, ((size - kernels.shape[-1]) // 2,) * 4)


def split(estimate: Estimate) -> list[Estimate]:
    """Each image's part of a batch's estimate. A warning that names no image holds for all."""

    def part(index: int) -> Estimate:
        one, guide = slice(index, index + 1), estimate.guide
        notes = (text.removeprefix(f"image {index}: ") for text in estimate.warnings)
        return Estimate(
            estimate.kernel[one],
            None if estimate.kernels is None else estimate.kernels[one],
            None if guide is None else Guide(guide.image[one], guide.weight[one]),
            None if estimate.confidence is None else estimate.confidence[one],
            tuple(text for text in notes if not _LABEL.match(text)),
            estimate.model.blurs[index] if isinstance(estimate.model, PerImage) else estimate.model,
            None if estimate.kept is None else estimate.kept[one],
            None if estimate.image is None else estimate.image[one],
            estimate.candidates,
            estimate.local,
        )

    return [part(index) for index in range(len(estimate.kernel))]


def join(estimates: Sequence[Estimate], images: Tensor) -> Estimate:
    """The estimates of single `images` as the batch's.

    Where only some have a grid or a guide, the others repeat their kernel and get a weight of 0.
    """
    if len(estimates) == 1:
        return estimates[0]
    kernel = common_frame([estimate.kernel for estimate in estimates])
    kernels = guide = model = None
    grids = {index: found.kernels for index, found in enumerate(estimates) if found.kernels is not None}
    if any(found.model for found in estimates) or len({grid.shape[1:3] for grid in grids.values()}) > 1:
        model = PerImage(tuple(found.blur for found in estimates))
        kernels = model.kernels
    elif grids:
        kernels = kernel[:, None, None].repeat(1, *next(iter(grids.values())).shape[1:3], 1, 1)
        for index, grid in grids.items():
            kernels[index] = _framed(grid, kernel.shape[-1])[0]
    if guides := {index: found.guide for index, found in enumerate(estimates) if found.guide is not None}:
        guide = Guide(images.clone(), torch.zeros_like(images[:, :1]))
        for index, matched in guides.items():
            guide.image[index], guide.weight[index] = matched.image[0], matched.weight[0]
    warnings = [f"image {index}: {text}" for index, found in enumerate(estimates) for text in found.warnings]
    rated = [found.confidence for found in estimates if found.confidence is not None]
    confidence = torch.cat(rated) if len(rated) == len(estimates) else None
    kept = _common_grid([found.kept for found in estimates], images)
    pictures = [found.image for found in estimates if found.image is not None]
    image = torch.cat(pictures) if len(pictures) == len(estimates) else None
    return Estimate(
        kernel,
        kernels,
        guide,
        confidence,
        tuple(warnings),
        model,
        kept,
        image,
        (),
        any(found.local for found in estimates),
    )


def _common_grid(maps: Sequence[Tensor | None], images: Tensor) -> Tensor | None:
    """Maps (1, 1, h, w) over the frame as one batch. A missing one is 0."""
    if all(part is None for part in maps):
        return None
    parts = [images.new_zeros(1, 1, 1, 1) if part is None else part for part in maps]
    shapes = {spatial_shape(part) for part in parts} - {(1, 1)}
    # Unlike grids share no nodes, so only a fine one holds them all.
    fine = [min(side, _MAX_MAP_SIDE) for side in spatial_shape(images)]
    shape = fine if len(shapes) > 1 else next(iter(shapes), (1, 1))
    return torch.cat(
        [
            part.expand(-1, -1, *shape) if part.numel() == 1 else F.interpolate(part, shape, mode="bilinear")
            for part in parts
        ]
    )
