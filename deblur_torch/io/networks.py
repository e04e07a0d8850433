"""Users' and published networks from their checkpoints. Only tensors are read, so a file can run no code."""

import pickle
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from torch import Tensor, nn

from ..interruptions import as_damage
from ..learning import load_numbers
from ..methods.field import FieldMethod, FieldUNet
from ..methods.network import NetworkMethod
from ..methods.published import PublishedNetwork
from ..methods.residual_unet import ResidualUNet
from ..randomness import seeded
from .decoding import import_extra
from .weights import check_finite

# Where BasicSR, Lightning and others keep the weights. An average comes before the last ones.
_NESTS = ("params_ema", "params", "state_dict", "model_state_dict", "model", "net")
_WRAPPERS = ("module.", "_orig_mod.")  # of DDP and torch.compile
_DEFAULT_NETWORKS = {"ResidualUNet": ResidualUNet.sized_for, "FieldUNet": FieldUNet.sized_for}


def load_network(network: nn.Module | None = None, weights: str | Path | None = None) -> nn.Module:
    """Give a network the weights of a file, or build the network that the file is of.

    Parameters
    ----------
    network : Module, optional
        It is changed in place. Without it the file must hold a default network of ``task=train``, or be
        of an architecture that spandrel knows.
    weights : str or Path, optional
        A safetensors file, or one of `torch.save` that holds only tensors and plain values. Without it,
        `network` comes back as it is.

    Returns
    -------
    Module

    Examples
    --------
    >>> import tempfile
    >>> import torch
    >>> from deblur_torch.training import load_network
    >>> file = tempfile.mkdtemp() + "/scale.pth"
    >>> torch.save({"params": {"module.weight": torch.full((1, 1), 2.0)}}, file)
    >>> load_network(torch.nn.Linear(1, 1, bias=False), file).weight.item()
    2.0
    """
    if weights is None:
        if network is None:
            raise ValueError(
                "a network is needed: give method.weights=, a checkpoint, or a module as network"
            )
        return network
    file = Path(str(weights))
    state, stamp = _read(file)
    if network is None and stamp.get("network") not in _DEFAULT_NETWORKS:
        with seeded(0):  # new layers draw from the user's random numbers
            return _published(file, state)
    if network is None:
        with as_damage(f"{file} holds no weights of a {stamp['network']}"), seeded(0):
            network = _DEFAULT_NETWORKS[stamp["network"]](state)
    if not isinstance(network, nn.Module):
        raise TypeError(f"weights need a network that is a built module, got {network!r}")
    state = _unwrapped(state, network.state_dict())
    load_numbers(network, state, "")  # a step's `learnable` settings were parameters only in training
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        cause = str(error).splitlines()[1:2] or [str(error)]
        raise ValueError(
            f"{file} does not fit a {type(network).__name__}: {cause[0].strip()[:200]}"
        ) from error
    return network


def network_method(network: nn.Module | None, weights: str | Path | None, **settings: Any) -> NetworkMethod:
    """`method=network`. Further settings are those of `NetworkMethod`.

    Parameters
    ----------
    network : Module or None
        A module from images to images. None takes the architecture from the weights.
    weights : str or Path or None
        A safetensors file, or a ``torch.save`` of tensors.
    """
    network = load_network(network, weights)
    if isinstance(network, FieldUNet):
        raise ValueError(f"{weights} holds a network that predicts the blur: run it with method=field")
    if isinstance(network, PublishedNetwork) and settings.get("channels") is None:
        settings["channels"] = network.descriptor.input_channels
    return NetworkMethod(network, **settings)


def field_method(network: nn.Module | None, weights: str | Path | None, **settings: Any) -> FieldMethod:
    """`method=field`. Further settings are those of `FieldMethod`.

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
    if network is None and _read(Path(str(weights)))[1].get("network") != FieldUNet.__name__:
        raise ValueError(f"{weights} is not of the default field network: give +method.network._target_=")
    return FieldMethod(load_network(network, weights), **settings)


def _published(file: Path, state: dict[str, Tensor]) -> nn.Module:
    spandrel = import_extra("spandrel", "networks", f"finding the network of {file}")
    registry = spandrel.MAIN_REGISTRY.copy()
    with suppress(ImportError):
        from spandrel_extra_arches import EXTRA_REGISTRY

        registry.add(*(each for each in EXTRA_REGISTRY if each.architecture.id not in registry))
    try:
        with as_damage(f"{file} does not fit the architecture that its names suggest"):
            descriptor = registry.load(_unwrapped(state, {}))
    except ValueError as error:
        if not isinstance(error.__cause__, spandrel.UnsupportedModelError):
            raise ValueError(str(error)[:400]) from error
        raise ValueError(
            f"{file} is of no architecture that spandrel knows: name its class with"
            " +method.network._target_=, or install spandrel_extra_arches for Restormer and MPRNet"
        ) from None
    keeps_shape = descriptor.scale == 1 and descriptor.input_channels == descriptor.output_channels
    if not isinstance(descriptor, spandrel.ImageModelDescriptor) or not keeps_shape:
        raise ValueError(
            f"{file} is a {descriptor.architecture.name} ({descriptor.purpose}, ×{descriptor.scale}):"
            " deblurring needs a picture of the input's shape"
        )
    return PublishedNetwork(descriptor)


def _read(file: Path) -> tuple[dict[str, Tensor], dict[str, str]]:
    if not file.is_file():
        raise FileNotFoundError(f"no weights file at {file}")
    with file.open("rb") as opened:
        is_safetensors = opened.read(9)[8:] == b"{"
    stamp: dict[str, str] = {}
    try:
        with as_damage(str(file)), warnings.catch_warnings(action="ignore"):
            if is_safetensors:
                with safe_open(file, "pt") as stored:
                    state, stamp = {key: stored.get_tensor(key) for key in stored.keys()}, stored.metadata()  # noqa: SIM118
            else:
                state = torch.load(file, "cpu", weights_only=True)
    except ValueError as error:
        is_code = isinstance(error.__cause__, pickle.UnpicklingError) and "GLOBAL" in str(error)
        if is_code or "TorchScript" in str(error):
            raise ValueError(
                f"{file} holds code or objects beside its tensors, and is not run: save its state_dict alone"
            ) from error
        raise ValueError(f"{file} is damaged, cut short or not a checkpoint") from error
    while isinstance(state, dict) and (nests := [key for key in _NESTS if isinstance(state.get(key), dict)]):
        state = state[nests[0]]
    if not isinstance(state, dict) or not state or not all(map(torch.is_tensor, state.values())):
        raise ValueError(f"{file} holds no state_dict of a network")
    check_finite(file, *state.values())
    return {str(key): value for key, value in state.items()}, stamp or {}


def _unwrapped(state: dict[str, Tensor], wanted: Mapping[str, Tensor]) -> dict[str, Tensor]:
    for prefix in _WRAPPERS * 2:
        if state.keys() != wanted.keys() and all(key.startswith(prefix) for key in state):
            state = {key.removeprefix(prefix): value for key, value in state.items()}
    return state
