"""Algorithm 1's stopping rule, for each image of a batch and without waiting on the host."""

import torch
from torch import Tensor

from ..coarse_to_fine import State


def settled(state: State) -> Tensor:
    """(B, 1, 1, 1): whether each image has converged on this level. Both steps then stand still."""
    if state.round == 0 or "settled" not in state.memory:
        return torch.zeros_like(state.latent[..., :1, :1], dtype=torch.bool)
    return state.memory["settled"]


def advance(state: State, latent: Tensor, tolerance: float) -> Tensor:
    """Take `latent` for the images still moving, and settle those that it changes by under `tolerance`."""
    latent = torch.lerp(latent, state.latent, settled(state).to(latent.dtype))
    change = (latent - state.latent).square().mean((1, 2, 3), keepdim=True)
    state.memory["settled"] = change <= tolerance**2
    return latent
