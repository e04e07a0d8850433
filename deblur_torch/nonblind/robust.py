"""The default solver: made for real photos and imperfect kernels."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..ops.filters import keep_above
from ..ops.windows import CLIPPED
from ..priors.gradients import soft_threshold
from ..settings import require_count
from ..solvers.admm import split_data_and_gradients
from .deconvolver import Deconvolver, Tile, at_noise, learnable
from .epll import Epll


class Robust(Deconvolver):
    """First mends the data, then restores it.

    A total-variation pass under a robust data term predicts the blurred image. The prediction
    takes the place of what no kernel explains: pixels outside the frame, clipped lights, and
    residuals beyond `outlier` times the noise. Then `detail` restores the brightness. Colour keeps
    the first pass's result, whose stronger smoothing suits colour noise and JPEG's coarse chroma.
    A grid of kernels or a guide goes to `guided` instead.
    """

    takes_grid = True

    def __init__(
        self,
        detail: Epll,
        guided: Deconvolver,
        prior_weight: float,
        balance: float,
        stiffness: float,
        outlier: float,
        iterations: int,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(iterations=iterations)
        self.prior_weight, self.balance, self.stiffness, self.outlier = learnable(
            prior_weight=prior_weight, balance=balance, stiffness=stiffness, outlier=outlier
        )
        self.detail, self.guided, self.iterations = detail, guided, iterations

    def restore(self, tile: Tile) -> Tensor:
        if tile.kernel.ndim == 5 or tile.guide is not None:
            return self.guided.restore(tile)
        if tile.kernel.shape[-2:] == (1, 1):
            return tile.padded  # no blur to undo, and the grain is the photographer's
        rough, mended = self._mend(tile)
        if tile.image.shape[1] != 3:
            return self.detail.solve(tile, mended, tile.noise)
        brightness = self.detail.solve(tile, mended.mean(1, keepdim=True), tile.noise / math.sqrt(3))
        return rough + (brightness - rough.mean(1, keepdim=True))

    def _mend(self, tile: Tile) -> tuple[Tensor, Tensor]:
        """A rough sharp image, and the blurred one as it would be without outliers."""
        limit = self.outlier * tile.noise
        clipped = keep_above(tile.padded, CLIPPED) * (1 - keep_above(tile.padded, 1.001))

        def credible(blurred: Tensor) -> Tensor:
            """The part of y − blurred to believe. A clipped pixel only says "at least this bright"."""
            residual = tile.padded - blurred
            residual = torch.addcmul(residual, clipped, residual.clamp_max(0), value=-1)
            return tile.seen * residual.clamp(-limit, limit)

        share = 1 / (1 + self.stiffness)
        weight, balance = (
            at_noise(self.prior_weight, tile.noise, 1.5),
            at_noise(self.balance, tile.noise, 1.2),
        )
        rough, reblurred = split_data_and_gradients(
            tile.wiener_system,
            tile.padded,
            lambda blurred: torch.addcmul(blurred, share, credible(blurred)),
            partial(soft_threshold, threshold=weight / (self.stiffness * balance)),
            balance,
            self.iterations,
        )
        return rough, reblurred + credible(reblurred)
