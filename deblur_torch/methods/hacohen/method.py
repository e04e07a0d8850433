"""Algorithm 1: match, fit the kernels, deconvolve and match again, from coarse to fine."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...correspondence.mapping import rescale
from ...correspondence.matcher import Match, Matcher, common_channels, noise_at
from ...ops.fourier import Shape, spatial_shape
from ...ops.kernels import safe_centre
from ...pipeline.batches import one_by_one, progress_span
from ...pipeline.estimation import estimate
from ...pipeline.problem import Estimate, Problem
from ...progress import Progress
from ..estimator import KernelEstimator
from .blocks import BlockImage
from .kernel_step import Kernels
from .windows import cut_windows

_NO_MATCH = "too little of the reference matches this photo"


class DeblurByExample(KernelEstimator):
    """Algorithm 1: a grid of kernels from dense matches in a sharp reference, and a guide for the solver.

    Parameters
    ----------
    matcher : Matcher
        Finds and refines the mapping.
    alternation, latent_step : Module
        The rounds on each level, and their deconvolution.
    guide_step : Module
        Makes the guide of Eq. 5 from the last mapping.
    grid : list of int
        Rows and columns of kernels.
    overlap : float
        The share of a block that fades into its neighbour during the fit.
    fallback : KernelEstimator or None
        Runs, with a warning, where too little matches. None gives a kernel of no blur instead.
    """

    takes_reference = needs_reference = True
    min_found_size = 31  # a size is found for one kernel, and under a roll the grid's outer ones are longer

    def __init__(
        self,
        matcher: Matcher,
        alternation: nn.Module,
        latent_step: nn.Module,
        guide_step: nn.Module,
        grid: Sequence[int],
        overlap: float,
        fallback: KernelEstimator | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        if isinstance(grid, str) or not isinstance(grid, Sequence) or len(grid) != 2:
            raise ValueError(f"grid must be [rows, columns], such as [3, 4]; got {grid!r}")
        for count in grid:
            require_count(grid=count)
        require_above(0, overlap=overlap)
        if overlap > 1:
            raise ValueError(f"overlap is a share of a block's width, so at most 1; got {overlap!r}")
        self.matcher, self.alternation, self.guide_step = matcher, alternation, guide_step
        self.latent_step = latent_step
        self.grid, self.overlap, self.fallback = (grid[0], grid[1]), overlap, fallback

    def fit(self, problem: Problem) -> Estimate:
        # Each pair has its own scale and may fail alone, so a batch goes pair by pair.
        return one_by_one(problem, self._fit_pair)

    def _fit_pair(self, problem: Problem) -> Estimate:
        done = 0.0

        def report(progress: Progress) -> None:
            nonlocal done
            done = progress.fraction
            problem.callback(progress)

        # The fallback must get the random numbers that it would have alone.
        generator = torch.Generator().set_state(problem.generator.get_state())
        found = self._descend(replace(problem, generator=generator, callback=report))
        return found or self._without_reference(progress_span(problem, done, 1.0))

    def _descend(self, problem: Problem) -> Estimate | None:
        assert problem.reference is not None
        image, reference = common_channels(problem.image, problem.reference)
        match = self.matcher.search(image, reference, problem.generator)  # line 2
        if match is None:
            return None
        whole, flow = spatial_shape(image), self.matcher.flow
        shapes = self.matcher.shapes(whole)
        for index, shape in enumerate(shapes):  # line 3
            blocks = self._blocks(problem, rescale(image, shape), shape)
            match = replace(match, field=match.field.regrid(flow.nodes(shape)))  # line 11
            source = match.reference_for(shape)
            match, kernels, latent = self.alternation(blocks, match, source, flow, self.latent_step)
            if not self.matcher.holds(match.field):
                return None
            if index < len(shapes) - 1:
                match = self.matcher.search_again(match, latent, problem.generator)  # line 7
                match = match.about(kernels.middles(), shape)
                done = 0.9 * math.prod(shape) / math.prod(shapes[-1])
                problem.callback(Progress("kernel", done, kernels.single))
        full = kernels if shape == whole else self._on_windows(problem, image, blocks, match)
        centre = safe_centre(full.best.mean((1, 2))).round()
        full, kernels = full.about(centre), kernels.about(centre * (shape[0] / whole[0]))
        guide = self.guide_step(problem.image, blocks, match.about(centre[None], whole), kernels)
        problem.callback(Progress("kernel", 1.0, full.single))
        return Estimate(full.single if problem.uniform or full.grid is None else full.grid, guide=guide)

    def _blocks(self, problem: Problem, blurred: Tensor, scale: Shape) -> BlockImage:
        """`blurred` shows the photo, or windows of it, at the size `scale`."""
        whole = spatial_shape(problem.image)
        size = max(3, math.ceil(problem.kernel_size * scale[0] / whole[0]) | 1)
        size = min(size, problem.kernel_size, min(spatial_shape(blurred)) // 3 | 1)
        return BlockImage(blurred, noise_at(problem.noise, scale, whole), size, self.grid, self.overlap)

    def _on_windows(self, problem: Problem, image: Tensor, blocks: BlockImage, match: Match) -> Kernels:
        """Full-size kernels for a photo with more pixels than the matcher takes."""
        whole, flow = spatial_shape(image), self.matcher.flow
        side = max(round(self.matcher.most_size / math.sqrt(math.prod(self.grid))), 3 * problem.kernel_size)
        shape = min(side, whole[0]), min(side, whole[1])
        windows, field = cut_windows(image, blocks, match.field, shape, flow.nodes(shape))
        blocks, source = self._blocks(problem, windows, whole), match.reference_for(whole)
        return self.alternation(blocks, replace(match, field=field), source, flow, self.latent_step)[1]

    def _without_reference(self, problem: Problem) -> Estimate:
        if self.fallback is None:
            return Estimate.unchanged(problem.image, _NO_MATCH)
        fallback = self.fallback.with_settings(kernel_size=problem.kernel_size)
        alone = estimate(fallback, replace(problem, reference=None))
        note = f"{_NO_MATCH}, so the blur was estimated without it"
        return replace(alone, warnings=(note, *alone.warnings))
