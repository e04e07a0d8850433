"""Methods and solvers by name, from the packaged configs."""

from typing import TYPE_CHECKING, Any

import torch
from torch import nn

from .building import build
from .kinds import check_kinds
from .loading import compose, default_option

if TYPE_CHECKING:
    from ..methods import KernelEstimator
    from ..nonblind import Deconvolver

DEFAULT_METHOD = default_option("method")
DEFAULT_BLUR = default_option("blur")
DEFAULT_NONBLIND = default_option("nonblind")


def build_method(name: str = DEFAULT_METHOD, **settings: Any) -> "KernelEstimator":
    """Build the estimator that ``method=name`` gives on the command line.

    Parameters
    ----------
    name : str
        "auto", "learned", "l0", "michaeli", "yu", "goldstein" or "hacohen"; the last four also with the
        ending "_paper". Or "network", with a module from image to image as `network`, or its `weights`.
    **settings
        These override its config. A dict or a dotted key sets a part's, and a name or a module swaps the
        part. An unknown setting is an error.

    Returns
    -------
    KernelEstimator
        A module from images (B, C, H, W) to kernels (B, h, w).

    Examples
    --------
    >>> import deblur_torch
    >>> deblur_torch.build_method("l0", kernel_size=31, pyramid={"window": 256}).pyramid.window
    256
    """
    return _build("method", name, settings)


def build_nonblind(name: str = DEFAULT_NONBLIND, **settings: Any) -> "Deconvolver":
    """Build the solver that ``nonblind=name`` gives on the command line.

    Parameters
    ----------
    name : str
        Such as "auto", "learned", "epll", "richardson_lucy" or "wiener".
    **settings
        These override its config, as for `build_method`.

    Returns
    -------
    Deconvolver
        A module from images (B, C, H, W) and their blur to sharp images.

    Examples
    --------
    >>> import torch
    >>> import deblur_torch
    >>> solver = deblur_torch.build_nonblind("wiener", noise=0.01)
    >>> solver(torch.rand(2, 3, 32, 32), torch.ones(3, 3) / 9).shape
    torch.Size([2, 3, 32, 32])
    """
    return _build("nonblind", name, settings)


def _build(group: str, name: str, settings: dict[str, Any]) -> Any:
    node = compose(group, name, settings)
    check_kinds(group, node)
    return build(node)


def as_module(
    group: str, choice: str | nn.Module, settings: dict[str, Any], device: torch.device | str
) -> nn.Module:
    if isinstance(choice, str):
        built = _build(group, choice, settings)
        # Our parts are on the CPU already, and a user's network among them must not be pulled there.
        is_there = torch.device(device).type == torch.get_default_device().type == "cpu"
        return built if is_there else built.to(device)
    if not isinstance(choice, nn.Module):
        raise TypeError(f"{group} must be a name or a built module, got {type(choice).__name__}")
    if settings:
        raise ValueError(
            f"a built {group} keeps its own settings: give {', '.join(settings)} when building it"
        )
    return choice
