"""Telling candidate kernels apart by how sparse a small window's gradients become."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ...nonblind.deconvolver import Deconvolver
from ...ops.groups import chunk_length
from ...ops.windows import best_window
from ...settings import require_count


def normalised_sparsity(image: Tensor) -> Tensor:
    """(B,): ‖∇x‖₁ / ‖∇x‖₂ (Krishnan, Tay and Fergus 2011). Blur and ringing both raise it."""
    down, across = image[..., :-1].diff(dim=-2), image[..., :-1, :].diff(dim=-1)
    energy = torch.addcmul(down * down, across, across).add_(1e-12).flatten(1)
    return energy.sqrt().sum(1) / energy.sum(1).sqrt()


class SparsestResult(nn.Module):
    """The last line of Algorithm 2: `solver` restores a `window`² part with every candidate.

    The window is the richest in corners, and at least twice the kernel's size.
    """

    def __init__(self, solver: Deconvolver, window: int) -> None:
        super().__init__()
        require_count(16, window=window)
        self.solver, self.window = solver, window

    def forward(self, grey: Tensor, noise: Tensor, size: int) -> Callable[[Tensor], Tensor]:
        """A function from candidates (B, n, size, size) to each image's best, (B, size, size)."""
        part = best_window(grey, max(self.window, 2 * size))
        border = min(size, *part.shape[-2:]) // 4 + 1  # where every candidate rings

        def score(kernels: Tensor) -> Tensor:
            count = kernels.shape[1]
            copies, levels = (each.repeat_interleave(count, 0) for each in (part, noise))
            sharp = self.solver(copies, kernels.flatten(0, 1), levels)
            return normalised_sparsity(sharp[..., border:-border, border:-border]).view(-1, count)

        def choose(candidates: Tensor) -> Tensor:
            scores = torch.cat(
                [score(some) for some in candidates.split(chunk_length(part, part.numel()), 1)], 1
            )
            return candidates.take_along_dim(scores.argmin(1).view(-1, 1, 1, 1), 1)[:, 0]

        return choose
