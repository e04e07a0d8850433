"""From the arguments of the Python interface to what the pipeline takes."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from . import config
from .arrays import Array, Picture, as_mask, given_blur
from .blur import Blur
from .blur.kernels import check_count
from .blur.parametric import Parametric, parse_blur
from .config.builders import as_module
from .methods import Estimate, KernelEstimator
from .methods.models import BlurChoice
from .methods.plain_module import PlainModule
from .overlays import Overlays
from .pipeline.inputs import Inputs

Mask = Array | Sequence[int]
"""A map (H, W), or a box (x, y, width, height)."""


def as_inputs(
    picture: Picture,
    overlays: bool,
    linear: bool,
    region: Sequence[int] | None,
    mask: Mask | None,
    scale: int | str,
    reference: Array | None = None,
    focal_length: float | None = None,
    blur: str | nn.Module | None = None,
    exact_kernel: Tensor | None = None,
) -> Inputs:
    pixels = picture.pixels
    is_sought = overlays and reference is None
    model = None if blur is None else as_module("blur", blur, {}, pixels.device)
    return Inputs(
        Overlays.find(pixels, picture.known, exact_kernel)
        if is_sought
        else Overlays.none(pixels, picture.known),
        linear,
        None if reference is None else Picture.of(reference, "reference").pixels.to(pixels),
        region,
        as_mask(mask, pixels, "mask") if isinstance(mask, Array) else mask,
        focal_length,
        blur_fit=None if isinstance(model, BlurChoice) else model,
        blur_choice=model if isinstance(model, BlurChoice) else None,
        scale=scale,
    )


def as_method(method: str | nn.Module, settings: dict[str, Any], device: torch.device) -> KernelEstimator:
    """A built method takes only the settings that every method shares, and a plain module only the seed."""
    settings = {key: value for key, value in settings.items() if value is not None or key != "noise"}
    if isinstance(method, KernelEstimator):
        shared = {key: settings.pop(key) for key in config.SHARED_KEYS if key in settings}
        method = method.with_settings(**shared)
    seed = settings.get("seed", 0) if isinstance(method, str) else settings.pop("seed", 0)
    module = as_module("method", method, settings, device)
    return module if isinstance(module, KernelEstimator) else PlainModule(module, seed)


def as_estimate(kernel: Blur | Estimate | Array | str, picture: Picture) -> Estimate:
    """A known blur. It belongs to the region alone, if one is given."""
    if isinstance(kernel, Estimate):
        check_count(kernel.blur, len(picture.pixels))
        return kernel
    kernel = parse_blur(kernel) if isinstance(kernel, str) else kernel
    kernel = kernel.as_approximation() if isinstance(kernel, Parametric) else kernel
    return Estimate(given_blur(kernel, picture), local=True)


def unused_notes(arguments: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    """Beside a known blur, an estimation's setting is an error, unless a sweep may set it for all jobs."""
    given = {key for key, value in arguments.items() if value is not None}
    if unused := sorted((settings.keys() - config.SHARED_KEYS) | (given - {"focal_length"})):
        raise ValueError(f"a known kernel skips the estimation, so {', '.join(unused)} would have no effect")
    ignored = ["kernel_size"] * (settings.get("kernel_size") is not None) + list(given)
    return [f"{key} has no effect on a known kernel" for key in ignored]


def wants_gradient(image: Array, blur: Blur | None = None) -> bool:
    """If so, nothing is read on the host, so that a training loop does not wait for its device."""
    parts = [image, *([] if blur is None else vars(blur).values())]
    parts += [weight for part in parts if isinstance(part, nn.Module) for weight in part.parameters()]
    return torch.is_grad_enabled() and any(getattr(part, "requires_grad", False) for part in parts)
