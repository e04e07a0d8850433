"""The nearest candidates, from one matrix product."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.groups import on_host


def as_candidates(vectors: Tensor) -> Tensor:
    """p ↦ (−2p, ‖p‖², 1), whose product with `as_queries` is the squared distance."""
    energy = vectors.square().sum(-1, keepdim=True)
    return torch.cat([-2 * vectors, energy, torch.ones_like(energy)], -1)


def as_queries(vectors: Tensor) -> Tensor:
    """q ↦ (q, 1, ‖q‖²)."""
    return torch.cat([F.pad(vectors, (0, 1), value=1.0), vectors.square().sum(-1, keepdim=True)], -1)


def smallest(distances: Tensor, k: int) -> Tensor:
    """The places of the k smallest along the last dimension. May overwrite `distances`."""
    count = distances.shape[-1]
    if k > 1 or count > 1024 or distances.dtype != torch.float32 or not on_host(distances):
        return distances.argmin(-1, keepdim=True) if k == 1 else distances.topk(k, largest=False).indices
    # On a CPU argmin is ten times slower than amin. Positive floats order as their bits do, so
    # the place can ride along in the lowest ones.
    low = (1 << (count - 1).bit_length()) - 1
    places = torch.arange(count, device=distances.device, dtype=torch.int32)
    tagged = distances.view(torch.int32).bitwise_and_(~low).bitwise_or_(places)
    return tagged.amin(-1, keepdim=True).bitwise_and_(low).long()
