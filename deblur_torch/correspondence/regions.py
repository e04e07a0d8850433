"""Coherent regions: the parts of a nearest-neighbour field whose patches move together."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_above, require_count
from .patchmatch import extend


class Regions(nn.Module):
    """Keeps the matches that form coherent regions of linked patches.

    Parameters
    ----------
    most_cost : float
        Only patches with a lower matching cost are linked.
    most_error : float
        Each one's pose must predict its neighbour's place to within this share of their distance.
    least_patches : int
        The size of the smallest region.
    """

    def __init__(self, most_cost: float, most_error: float, least_patches: int) -> None:
        super().__init__()
        require_above(0, most_cost=most_cost, most_error=most_error)
        require_count(least_patches=least_patches)
        self.most_cost, self.most_error, self.least_patches = most_cost, most_error, least_patches

    def forward(self, places: Tensor, poses: Tensor, cost: Tensor) -> Tensor:
        """(1, 1, rows, columns): 1 in a kept region, and 0 elsewhere."""
        rows, columns = cost.shape
        good = cost < self.most_cost
        across = self._links(places, poses, good)
        down = self._links(places.T, poses.transpose(0, 1), good.T).T
        count = rows * columns
        labels = torch.arange(count, device=cost.device).view(rows, columns)
        # Each patch takes the greatest label among those it is linked to, then that label's own.
        for _ in range(rows + columns):
            offers = [
                F.pad(labels[:, 1:] * across, (0, 1)),
                F.pad(labels[:, :-1] * across, (1, 0)),
                F.pad(labels[1:] * down, (0, 0, 0, 1)),
                F.pad(labels[:-1] * down, (0, 0, 1, 0)),
            ]
            labels = labels.flatten()[torch.stack([labels, *offers]).amax(0)]
        sizes = cost.new_zeros(count).index_add_(0, labels.flatten(), good.flatten().to(cost))
        return sizes[labels].ge_(self.least_patches)[None, None]

    def _links(self, places: Tensor, poses: Tensor, good: Tensor) -> Tensor:
        left, right, step = poses[:, :-1], poses[:, 1:], places.diff(dim=1)
        forwards, backwards = extend(left, step) - right, extend(right, -step) - left
        error = torch.maximum(forwards[..., 0].abs(), backwards[..., 0].abs())
        return (error < self.most_error * step.abs() * left[..., 1].real.exp()) & good[:, :-1] & good[:, 1:]
