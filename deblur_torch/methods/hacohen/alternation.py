"""Lines 4 to 10 of Algorithm 1: the rounds on one level."""

from dataclasses import replace

from torch import Tensor, nn

from ...config.checks import require_choice, require_count
from ...correspondence.colour import ColourTransform
from ...correspondence.flow import Flow
from ...correspondence.mapping import spread, warp
from ...correspondence.matcher import Match
from ...nonblind.deconvolver import Guide
from ...ops.colour import luminance
from .blocks import BlockImage
from .kernel_step import Kernels


class Alternation(nn.Module):
    """Kernels, latent image and mapping in turn.

    Parameters
    ----------
    kernel_step : Module
        Fits the grid.
    rounds, flow_steps : int
        Rounds on each level, and steps on the mapping in each round.
    colours : str
        Whose colours the photos are compared in: "image" or "reference".
    recolour : str
        The colour transform is fitted again after each "level" or each "round".
    """

    def __init__(
        self, kernel_step: nn.Module, rounds: int, flow_steps: int, colours: str, recolour: str
    ) -> None:
        super().__init__()
        require_count(rounds=rounds, flow_steps=flow_steps)
        require_choice(("image", "reference"), colours=colours)
        require_choice(("level", "round"), recolour=recolour)
        self.kernel_step = kernel_step
        self.rounds, self.flow_steps, self.colours, self.recolour = rounds, flow_steps, colours, recolour

    def forward(
        self, blocks: BlockImage, match: Match, source: Tensor, flow: Flow, latent_step: nn.Module
    ) -> tuple[Match, Kernels, Tensor]:
        """The new match, the kernels and the latent image. `source` is the reference at the blocks' scale."""
        field = match.field
        grey, blurred = self._comparable(blocks, source, match.colour)
        sharp = warp(grey, field.mapping, blocks.shape)
        kernels = self.kernel_step(blocks, sharp, blurred, field, None)  # line 5
        for remaining in reversed(range(self.rounds)):
            guide = Guide(sharp, spread(field.confidence, blocks.shape))
            latent, alike = latent_step(blocks, kernels.best, blurred, guide)  # line 6
            for _ in range(self.flow_steps):
                field = flow(field, latent, alike(sharp), blocks.noise)  # lines 7 and 8
                sharp = warp(grey, field.mapping, blocks.shape)
            kernels = self.kernel_step(blocks, sharp, blurred, field, kernels)
            match = replace(match, field=field)
            if len(blocks.blurred) == 1 and (self.recolour == "round" or not remaining):
                match, latent = self._recolour(blocks, match, source, kernels, latent_step)  # line 9
                if remaining:
                    grey, blurred = self._comparable(blocks, source, match.colour)
                    sharp = warp(grey, field.mapping, blocks.shape)
        return match, kernels, latent

    def _comparable(
        self, blocks: BlockImage, source: Tensor, colour: ColourTransform
    ) -> tuple[Tensor, Tensor]:
        if self.colours == "image":
            return luminance(colour(source)), blocks.grey
        return luminance(source), luminance(colour.inverse(blocks.blurred))

    def _recolour(
        self, blocks: BlockImage, match: Match, source: Tensor, kernels: Kernels, latent_step: nn.Module
    ) -> tuple[Match, Tensor]:
        warped = warp(source, match.field.mapping, blocks.shape)
        weight = spread(match.field.confidence, blocks.shape)
        latent, alike = latent_step(blocks, kernels.best, blocks.blurred, Guide(match.colour(warped), weight))
        return replace(match, colour=ColourTransform.fit(alike(warped), latent, weight)), latent
