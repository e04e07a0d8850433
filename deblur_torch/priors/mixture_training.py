"""Learning a patch mixture by stepwise expectation-maximisation."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from .mixture import PatchMixture

_FLOOR = 2e-6  # added to each variance: about what rounding to 8 bits leaves
_LEAST_COUNT = 4.0  # patches' worth of pull towards the old covariance, which keeps rare components alive


def train_mixture(
    draw: Callable[[], Tensor], components: int, steps: int
) -> Iterator[tuple[Tensor, Tensor, float]]:
    """Yield weights, covariances and the batch's mean log-likelihood (less a constant) after each step.

    `draw` gives a fresh batch (n, D) of mean-free patches. Each goes wholly to its likeliest
    component, which in 63 dimensions is hardly an approximation.
    """
    patches = draw()
    weights, covariances = _seed_components(patches, components)
    counts, scatter = torch.zeros_like(weights), torch.zeros_like(covariances)
    for step in range(steps):
        mixture = PatchMixture(weights, covariances)
        cost, labels = mixture.costs(patches, _FLOOR).min(1)
        sizes = torch.bincount(labels, minlength=components)
        groups = patches[labels.argsort()].split(sizes.tolist())
        memory = 0.5 + 0.45 * step / steps  # forget quickly at first, then average over more batches
        counts = memory * counts + sizes
        scatter = memory * scatter + torch.stack([group.T @ group for group in groups])
        covariances = (scatter + _LEAST_COUNT * covariances) / (counts + _LEAST_COUNT)[:, None, None]
        weights = (counts + 1) / (counts + 1).sum()
        yield weights, covariances, -0.5 * float(cost.mean())
        patches = draw()


def _seed_components(patches: Tensor, components: int) -> tuple[Tensor, Tensor]:
    """Each starts from the patches most like one seed patch in contrast and in power spectrum."""
    size = round(patches.shape[1] ** 0.5)
    spectra = torch.fft.rfft2(patches.view(-1, size, size)).abs().flatten(1).add(0.02).sqrt()
    # Seeds lean towards high contrast, where the variety is.
    ranks = torch.linspace(0.02, 0.99, components, device=patches.device).sqrt() * len(patches)
    seeds = patches.norm(dim=1).argsort()[ranks.long()]
    nearest = torch.cdist(spectra[seeds], spectra).topk(min(300, len(patches)), largest=False).indices
    groups = patches[nearest]
    return patches.new_full((components,), 1 / components), groups.mT @ groups / groups.shape[1]
