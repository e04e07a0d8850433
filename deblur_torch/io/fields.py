"""`method=field` from its weights."""

from pathlib import Path
from typing import Any

from torch import nn

from ..methods.field import FieldMethod, FieldUNet
from ..randomness import seeded
from .networks import _read, load_network


def field_method(network: nn.Module | None, weights: str | Path | None, **settings: Any) -> FieldMethod:
    """`method=field`. Further settings are those of `KernelEstimator`.

    Parameters
    ----------
    network : Module or None
        As `FieldMethod` takes it. None is the default network of ``task=train model=field``.
    weights : str or Path or None
        A safetensors file, or a ``torch.save`` of tensors.
    """
    if network is None and weights is None:
        raise ValueError(
            "method=field has no weights of its own: give method.weights= from task=train model=field"
        )
    if network is None:
        state, stamp = _read(Path(str(weights)))
        if stamp.get("network") != FieldUNet.__name__:
            raise ValueError(f"{weights} is not of the default field network: give +method.network._target_=")
        with seeded(0):  # new layers draw from the user's random numbers
            network = FieldUNet.sized_for(state)
    return FieldMethod(load_network(network, weights), **settings)
