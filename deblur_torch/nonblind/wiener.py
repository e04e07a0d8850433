"""Closed-form deconvolution under a Gaussian prior on gradients."""

from torch import Tensor

from .deconvolver import Regularised, Tile


class Wiener(Regularised):
    """x = argmin ‖k * x − y‖² + λ ‖∇x‖²: two FFTs for one kernel. Expect ringing and noise."""

    def restore(self, tile: Tile) -> Tensor:
        return tile.wiener_system()(self.weight(tile))
