"""Dictionaries on which patches are sparse, learnt by K-SVD (Aharon, Elad and Bruckstein 2006)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_count
from ..ops.groups import upload
from ..ops.patches import select_rows
from ..solvers.sparse_coding import matching_pursuit

_ROUNDING = 1e-5  # weights and errors under this share of the largest sample decide nothing


class KSVD(nn.Module):
    """Learns a dictionary of unit vectors for sparse codes (Aharon, Elad and Bruckstein 2006).

    Parameters
    ----------
    atoms, sparsity : int
        t, the dictionary's size; and T, the atoms in each code.
    samples, sweeps : int
        One call takes at most so many patches at random, and makes so many passes over the atoms.
    """

    def __init__(self, atoms: int, sparsity: int, samples: int, sweeps: int) -> None:
        super().__init__()
        require_count(atoms=atoms, sparsity=sparsity, samples=samples, sweeps=sweeps)
        self.atoms, self.sparsity, self.samples, self.sweeps = atoms, sparsity, samples, sweeps

    def forward(self, samples: Tensor, generator: torch.Generator, start: Tensor | None = None) -> Tensor:
        """A dictionary (B, atoms, n) for `samples` (B, m, n), improving on `start` if given."""
        order = torch.randperm(samples.shape[1], generator=generator, device="cpu")[: self.samples]
        samples = samples.index_select(1, upload(order, samples.device))
        spare = torch.arange(self.atoms, device=samples.device) % samples.shape[1]
        dictionary = F.normalize(samples.index_select(1, spare), dim=-1) if start is None else start
        for _ in range(self.sweeps):
            dictionary = self._sweep(samples, dictionary, spare)
        return dictionary

    def approximate(self, signals: Tensor, dictionary: Tensor) -> Tensor:
        """D α for each of `signals` (B, m, n)."""
        return signals - matching_pursuit(signals, dictionary, self.sparsity).residual

    def _sweep(self, samples: Tensor, dictionary: Tensor, spare: Tensor) -> Tensor:
        """Refit each atom in turn, with its weights, to what the others leave of the samples that use it.

        One power step from the old atom stands in for the SVD, which would wait on the host.
        """
        code = matching_pursuit(samples, dictionary, self.sparsity)
        table = samples.new_zeros(len(samples), self.atoms, samples.shape[1])
        table.scatter_add_(1, code.atoms.mT, code.weights.mT)
        negligible = _ROUNDING * samples.abs().amax((1, 2), keepdim=True)
        users, residual = table.abs().gt_(negligible), code.residual.mT.contiguous()
        table *= users
        atoms = []
        for old, weights, used in zip(
            dictionary.split(1, 1), table.split(1, 1), users.split(1, 1), strict=True
        ):
            residual.addcmul_(old.mT, weights)
            atoms.append(F.normalize(weights @ residual.mT, dim=-1))
            residual.addcmul_(atoms[-1].mT, (atoms[-1] @ residual).mul_(used), value=-1)
        # An atom that no sample uses is replaced by one of the samples with the largest error.
        errors = residual.square().sum(1).clamp_min(negligible[:, 0].square())
        worst = errors.argsort(dim=1, descending=True, stable=True)
        fresh = F.normalize(select_rows(samples, worst.index_select(1, spare)), dim=-1)
        return torch.lerp(fresh, torch.cat(atoms, 1), users.amax(-1, keepdim=True))
