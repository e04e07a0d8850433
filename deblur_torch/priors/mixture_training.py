"""Learning a patch mixture by stepwise expectation-maximisation."""

import torch
from torch import Tensor

from .mixture import PatchMixture

_FLOOR = 2e-6  # added to each variance: about what rounding to 8 bits leaves
_MIN_COUNT = 4.0  # patches' worth of pull towards the old covariance, which keeps rare components alive


class MixtureFit:
    """The estimate so far, and the running sums that it comes from."""

    def __init__(self, weights: Tensor, covariances: Tensor) -> None:
        self.weights, self.covariances = weights, covariances
        self.counts, self.scatter = torch.zeros_like(weights), torch.zeros_like(covariances)

    @classmethod
    def seeded(cls, patches: Tensor, components: int) -> "MixtureFit":
        return cls(*_seed_components(patches, components))

    def assign(self, patches: Tensor) -> tuple[Tensor, float]:
        """Each mean-free patch's likeliest component, and the mean log-likelihood less a constant."""
        cost, labels = PatchMixture(self.weights, self.covariances).costs(patches, _FLOOR).min(1)
        return labels, -0.5 * float(cost.mean())

    def update(self, patches: Tensor, progress: float) -> float:
        """Learn from a batch, at `progress` from 0 to 1 through the run. Returns the batch's likelihood.

        Each patch goes wholly to its likeliest component, which in 63 dimensions is hardly an approximation.
        """
        labels, likelihood = self.assign(patches)
        sizes = torch.bincount(labels, minlength=len(self.weights))
        groups = patches[labels.argsort()].split(sizes.tolist())
        memory = 0.5 + 0.45 * progress  # forget quickly at first, then average over more batches
        self.counts = memory * self.counts + sizes
        self.scatter = memory * self.scatter + torch.stack([group.T @ group for group in groups])
        self.covariances = (self.scatter + _MIN_COUNT * self.covariances) / (self.counts + _MIN_COUNT)[
            :, None, None
        ]
        self.weights = (self.counts + 1) / (self.counts + 1).sum()
        return likelihood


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
