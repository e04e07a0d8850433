"""The steps that the functions of `api` are made of."""

import time
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from . import config
from .arrays import Array, Picture
from .blur import Blur, Rotation
from .blur.kernels import trimmed
from .builders import as_module
from .methods import Estimate, KernelEstimator
from .methods.batches import join, split
from .methods.models import is_varying_fit
from .nonblind import Deconvolver
from .nonblind.sources import FAR_ABOVE_WHITE
from .ops.colour import linear_to_srgb, srgb_to_linear
from .overlays import Overlays, interlacing
from .progress import Callback, Progress

_PHOTO_KEYS = ("blur", "region", "focal_length")


def run_method(
    pixels: Tensor,
    method: str | nn.Module,
    reference: Array | None,
    linear: bool,
    callback: Callback | None,
    settings: dict[str, Any],
    known: Tensor | None = None,
    decide: bool = True,
) -> Estimate:
    settings = {key: value for key, value in settings.items() if value is not None or key != "noise"}
    photo = {key: value for key in _PHOTO_KEYS if (value := settings.pop(key, None)) is not None}
    if isinstance(method, KernelEstimator):
        shared = {key: settings.pop(key) for key in config.SHARED_KEYS if key in settings}
        method = method.with_settings(**shared)
    estimator = as_module("method", method, settings, pixels.device)
    if "blur" in photo:
        photo["blur"] = as_module("blur", photo["blur"], {}, pixels.device)
    if not isinstance(estimator, KernelEstimator):
        if "region" in photo:
            raise ValueError("region needs a method that is a KernelEstimator")
        kernel = estimator(pixels)
        unused = {"blur": is_varying_fit(photo.get("blur")), "reference": reference is not None}
        notes = [
            f"{key} has no effect on a method that is no KernelEstimator" for key in unused if unused[key]
        ]
        return Estimate(kernel.reshape(-1, *kernel.shape[-2:]), warnings=tuple(notes))
    estimator = estimator.with_settings(**photo)
    other = None
    if reference is not None:
        other = as_light(Picture.of(reference, "reference").pixels.to(pixels), linear)
    # A subclass may have an `estimate` of its own, with the released arguments alone.
    newer: dict[str, Any] = {} if known is None else {"known": known}
    newer |= {} if decide or estimator.decision is None else {"decide": False}
    # Lights far above white would outweigh every other edge. Estimators know them as clipped ones.
    is_hdr = pixels.detach().amax((1, 2, 3), keepdim=True) > FAR_ABOVE_WHITE
    clipped = torch.where(is_hdr, pixels.clamp_max(1), pixels)
    found = estimator.estimate(clipped, other, callback, **newer)
    return found if found.image is None else replace(found, image=found.image + (pixels - clipped))


def with_interlaced_kept(found: Estimate, added: Overlays) -> Estimate:
    if not added.interlaced:
        return found
    each, one = split(found), found.kernel.new_ones(1, 1, 1, 1)
    for index in added.interlaced:
        confidence = None if found.confidence is None else one.new_zeros(1)
        each[index] = replace(each[index], kept=one, confidence=confidence, warnings=(interlacing.NOTE,))
    return join(each, added.inner)


def frame_notes(blur: Blur, pixels: Tensor) -> list[str]:
    height, width = pixels.shape[-2:]
    if not isinstance(blur, Rotation) or tuple(blur.shape) == (height, width):
        return []
    return [
        f"the rotation is of a {blur.shape[1]}×{blur.shape[0]} frame and this one is {width}×{height}:"
        " its kernels were spread over this frame at their own size, which fits neither a crop nor a resize"
    ]


def run_solver(
    solver: nn.Module,
    pixels: Tensor,
    found: Estimate,
    noise: Tensor,
    callback: Callback | None,
    known: Tensor | None = None,
) -> tuple[Tensor, list[str]]:
    if found.kept is not None and bool((found.kept >= 1).all()):
        if callback is not None:
            callback(Progress("image", 1.0))
        return pixels, []
    if not isinstance(solver, Deconvolver):
        return solver(pixels, found.kernel), []
    guide = found.guide if solver.takes_guide else None
    unused = "this solver did not use the matched reference: sparse and auto do"
    newer = {} if known is None else {"known": known}
    sharp = solver(pixels, trimmed(found.blur), noise, guide, callback, **newer)
    return sharp, [] if guide is found.guide else [unused]


def with_input_kept(restored: Tensor, pixels: Tensor, kept: Tensor | None) -> Tensor:
    if kept is None:
        return restored
    # Interpolation keeps a 0 exact, but not a 1.
    changed = F.interpolate(1 - kept.to(pixels), pixels.shape[-2:], mode="bilinear")
    return torch.lerp(pixels, restored, changed.clamp(0, 1))


def wants_gradient(*values: object) -> bool:
    parts = (
        part for value in values for part in (vars(value).values() if isinstance(value, Blur) else [value])
    )
    return any(getattr(part, "requires_grad", False) for part in parts)


def as_light(pixels: Tensor, linear: bool) -> Tensor:
    return srgb_to_linear(pixels) if linear else pixels


def as_encoded(pixels: Tensor, linear: bool) -> Tensor:
    return linear_to_srgb(pixels) if linear else pixels


def clock(like: Tensor) -> float:
    if like.is_cuda:
        torch.cuda.current_stream(
            like.device
        ).synchronize()  # waiting for the whole GPU would break a capture
    elif like.device.type != "cpu":
        torch.accelerator.synchronize(like.device)
    return time.perf_counter()
