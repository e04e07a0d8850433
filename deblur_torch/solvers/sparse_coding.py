"""Orthogonal matching pursuit (Tropp and Gilbert 2007), on every signal of a batch at once."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..ops.groups import chunk_length
from ..ops.patches import select_rows
from ..search.ranking import smallest

_MIN_ORTHOGONAL = 1e-4  # an atom with less energy than this outside the span of the chosen ones is not used
_TIE_BREAK = 1e-6  # of two equal atoms the earlier wins, however the product rounds


class SparseCode(NamedTuple):
    """signals = Σ weights · dictionary[atoms] + residual."""

    atoms: Tensor  # (B, m, T), indices in the order of choice
    weights: Tensor  # (B, m, T)
    residual: Tensor  # (B, m, n)


def matching_pursuit(signals: Tensor, dictionary: Tensor, sparsity: int) -> SparseCode:
    """Approximate each of `signals` (B, m, n) by `sparsity` of the unit atoms in `dictionary` (B, t, n).

    >>> matching_pursuit(torch.tensor([[[1.0, -3.0, 2.0]]]), torch.eye(3)[None], 2).atoms
    tensor([[[1, 2]]])
    """
    chunks = signals.split(chunk_length(signals, len(signals) * dictionary.shape[1]), 1)
    count = dictionary.shape[1]
    ranks = torch.linspace(1, 1 - _TIE_BREAK * count, count, device=signals.device, dtype=signals.dtype)
    probes = dictionary.mT * ranks
    codes = [_pursue(chunk, dictionary, probes, sparsity) for chunk in chunks]
    return SparseCode(*(torch.cat(parts, 1) for parts in zip(*codes, strict=True)))


def _pursue(residual: Tensor, dictionary: Tensor, probes: Tensor, sparsity: int) -> SparseCode:
    """Gram-Schmidt on the chosen atoms stands in for a least-squares solve at each step."""
    weights = residual.new_zeros(*residual.shape[:2], sparsity)
    slots = torch.eye(sparsity, device=residual.device, dtype=residual.dtype)
    atoms: list[Tensor] = []
    basis: list[tuple[Tensor, Tensor]] = []  # each unit vector, and the mix of atoms that makes it
    for slot in slots:
        match = (residual.detach() @ probes).abs_()
        atoms.append(smallest(match.amax(-1, keepdim=True) - match, 1)[..., 0])
        direction, mix = select_rows(dictionary, atoms[-1]), slot
        for earlier, earlier_mix in basis:
            overlap = _dot(direction, earlier)
            direction.addcmul_(overlap, earlier, value=-1)
            mix = torch.addcmul(mix, overlap, earlier_mix, value=-1)
        novelty = _dot(direction, direction)
        scale = novelty.clamp_min(_MIN_ORTHOGONAL).rsqrt() * (novelty > _MIN_ORTHOGONAL)
        direction, mix = direction.mul_(scale), mix * scale
        basis.append((direction, mix))
        amount = _dot(residual, direction)
        residual, weights = (
            torch.addcmul(residual, amount, direction, value=-1),
            weights.addcmul_(amount, mix),
        )
    return SparseCode(torch.stack(atoms, -1), weights, residual)


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(-1, keepdim=True)
