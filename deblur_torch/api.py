"""The Python interface: `deblur`, `estimate_kernel`, `deconvolve`, and the builders."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from warnings import warn

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from . import config
from .arrays import Array, Picture, given_blur
from .blur import Blur, Uniform
from .blur.kernels import trimmed
from .kinds import check_kinds
from .methods import Estimate, KernelEstimator
from .nonblind import Deconvolver
from .nonblind.turned import fits_better_turned
from .ops.colour import linear_to_srgb, srgb_to_linear
from .ops.noise import estimate_noise
from .ops.operator import without_autocast
from .overlays import Overlays
from .progress import Callback
from .settings import require_region

DEFAULT_METHOD = config.default_option("method")
DEFAULT_BLUR = config.default_option("blur")
DEFAULT_NONBLIND = config.default_option("nonblind")

_PHOTO_KEYS = ("blur", "region", "focal_length")


@dataclass(frozen=True)
class Result:
    """What `deblur` found. Arrays are of the input's kind; a batch gives a list for each number."""

    image: Any
    kernel: Any
    kernels: Any = None  # (rows, columns, h, w), where the blur varies over the image
    confidence: Any = None  # from 0 to 1: the chance that the image is clearly better than the input
    noise: Any = None
    matched_reference: Any = None  # the reference, warped and recoloured to match
    match_confidence: Any = None  # (H, W), from 0 to 1
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    blur: Any = None  # the `Blur` that was undone, which `deconvolve` takes


def build_method(name: str = DEFAULT_METHOD, **settings: Any) -> KernelEstimator:
    """The estimator that `method=name` gives. Keywords override its config; a dict sets a part's.

    >>> build_method("l0", kernel_size=31, pyramid={"window": 256}).kernel_size
    31
    """
    return _build("method", name, settings)


def build_nonblind(name: str = DEFAULT_NONBLIND, **settings: Any) -> Deconvolver:
    """The solver that `nonblind=name` gives. Keywords override its config."""
    return _build("nonblind", name, settings)


def deblur(
    image: Array,
    method: str | nn.Module = DEFAULT_METHOD,
    nonblind: str | nn.Module = DEFAULT_NONBLIND,
    *,
    reference: Array | None = None,
    kernel: Blur | Estimate | Array | None = None,
    blur: str | nn.Module | None = None,
    region: Sequence[int] | None = None,
    focal_length: float | None = None,
    overlays: bool = True,
    linear: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Result:
    """Estimate the blur of `image`, unless `kernel` gives it, and undo it.

    `settings` such as `kernel_size` and `seed` go to the method, and `noise` to the solver too.
    `blur` chooses the model: "auto", "uniform" or "rotation". `region` is (x, y, width, height), the part
    to estimate on, and `focal_length` is in mm as on 35 mm film.
    With `linear`, sRGB values are turned into light for the work.
    """
    picture = Picture.of(image)
    require_region(region)
    # Both checks read values on the host, which a training loop should not wait for.
    inspects = not (torch.is_grad_enabled() and _wants_gradient(image, kernel))
    added = (Overlays.find if overlays and inspects and reference is None else Overlays.none)(picture.pixels)
    plain, notes = added.photo(), added.notes
    pixels, noise = _light(plain, linear), settings.get("noise")
    solver = as_module("nonblind", nonblind, {}, pixels.device)
    started = _clock(pixels)
    if kernel is None:
        region = None if region is None else added.within(region)
        photo = {"blur": blur or DEFAULT_BLUR, "region": region, "focal_length": focal_length}
        found = _estimate(pixels, method, reference, linear, callback, settings | photo)
    else:
        given = {"reference": reference, "blur": blur, "region": region}
        unused = [*(settings.keys() - config.SHARED_KEYS), *(key for key in given if given[key] is not None)]
        if unused:
            raise ValueError(
                f"a known kernel skips the estimation, so {', '.join(unused)} would have no effect"
            )
        ignored = {"kernel_size": settings.get("kernel_size"), "focal_length": focal_length}
        notes += [f"{key} has no effect on a known kernel" for key in ignored if ignored[key] is not None]
        found = kernel if isinstance(kernel, Estimate) else Estimate.of(given_blur(kernel, picture))
        is_bare = isinstance(found.blur, Uniform) and found.blur.error is None
        if inspects and is_bare and fits_better_turned(pixels, trimmed(found.blur).kernel):
            notes.append("the kernel fits this photo clearly better when turned by 180°: it is convolved")
    estimated = _clock(pixels)
    pixels = added.completed(pixels, found.blur)
    if isinstance(solver, Deconvolver):
        # With a guide, the confidence is the share that matched, not a doubt about the kernel.
        with without_autocast(pixels):
            level = solver.noise_in(pixels, found.blur, noise, None if found.guide else found.confidence)
    else:
        level = estimate_noise(pixels)
    sharp, warnings = _restore(solver, pixels, found, level, callback)
    guide = found.guide
    image = added.put_back(_with_input_kept(_encoded(sharp, linear), plain, found.kept))
    return Result(
        image=picture.like_input(image),
        kernel=picture.per_image(found.kernel),
        kernels=None if found.kernels is None else picture.per_image(found.kernels),
        confidence=None if found.confidence is None else picture.per_image(found.confidence).tolist(),
        noise=picture.per_image(level.flatten()).tolist(),
        matched_reference=None if guide is None else picture.like_input(_encoded(guide.image, linear)),
        match_confidence=None if guide is None else picture.per_image(guide.weight[:, 0]),
        warnings=[*found.warnings, *warnings, *notes],
        timings={"kernel": estimated - started, "image": _clock(pixels) - estimated},
        blur=found.blur,
    )


def estimate_kernel(
    image: Array,
    method: str | nn.Module = DEFAULT_METHOD,
    *,
    reference: Array | None = None,
    linear: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Any:
    """The kernel (h, w) that blurred `image`, or (B, h, w) for a batch. Doubts come as warnings."""
    picture, found = (
        Picture.of(image),
        estimate(image, method, reference=reference, linear=linear, callback=callback, **settings),
    )
    for message in found.warnings:
        warn(message, stacklevel=2)
    return picture.per_image(found.kernel)


def estimate(
    image: Array,
    method: str | nn.Module = DEFAULT_METHOD,
    *,
    reference: Array | None = None,
    linear: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Estimate:
    """As `estimate_kernel`, with all that the method found, as tensors with the batch first."""
    pixels = Picture.of(image).pixels
    inspects = settings.pop("overlays", True) and reference is None and not pixels.requires_grad
    added = (Overlays.find if inspects else Overlays.none)(pixels)
    require_region(region := settings.get("region"))
    settings["region"] = None if region is None else added.within(region)
    return _estimate(_light(added.photo(), linear), method, reference, linear, callback, settings)


def deconvolve(
    image: Array,
    kernel: Blur | Array,
    nonblind: str | nn.Module = DEFAULT_NONBLIND,
    *,
    noise: float | str | None = None,
    overlays: bool = True,
    linear: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Any:
    """The sharp image, given the `kernel`, a grid of them or a `Blur`. `settings` go to the solver."""
    if kernel is None:
        raise TypeError("the kernel must be a tensor or a NumPy array, got None: deblur estimates one")
    solver = as_module("nonblind", nonblind, settings, image.device if isinstance(image, Tensor) else "cpu")
    result = deblur(
        image,
        nonblind=solver,
        kernel=kernel,
        overlays=overlays,
        linear=linear,
        callback=callback,
        noise=noise,
    )
    for message in result.warnings:
        warn(message, stacklevel=2)
    return result.image


def _build(group: str, name: str, settings: dict[str, Any]) -> Any:
    node = config.compose(group, name, settings)
    check_kinds(group, node)
    return config.build(node)


def as_module(
    group: str, choice: str | nn.Module, settings: dict[str, Any], device: torch.device | str
) -> nn.Module:
    if isinstance(choice, str):
        return _build(group, choice, settings).to(device)
    if not isinstance(choice, nn.Module):
        raise TypeError(f"{group} must be a name or a built module, got {type(choice).__name__}")
    if settings:
        raise ValueError(
            f"a built {group} keeps its own settings: give {', '.join(settings)} when building it"
        )
    return choice


def _estimate(
    pixels: Tensor,
    method: str | nn.Module,
    reference: Array | None,
    linear: bool,
    callback: Callback | None,
    settings: dict[str, Any],
) -> Estimate:
    settings = {key: value for key, value in settings.items() if value is not None or key != "noise"}
    photo = {key: value for key in _PHOTO_KEYS if (value := settings.pop(key, None)) is not None}
    if isinstance(method, KernelEstimator):
        shared = {key: settings.pop(key) for key in config.SHARED_KEYS if key in settings}
        method = method.with_settings(**shared)
    estimator = as_module("method", method, settings, pixels.device)
    if not isinstance(estimator, KernelEstimator):
        if "region" in photo:
            raise ValueError("region needs a method that is a KernelEstimator")
        kernel = estimator(pixels)
        return Estimate(kernel.reshape(-1, *kernel.shape[-2:]))
    if "blur" in photo:
        photo["blur"] = as_module("blur", photo["blur"], {}, pixels.device)
    estimator = estimator.with_settings(**photo)
    other = None
    if reference is not None:
        other = _light(Picture.of(reference, "reference").pixels.to(pixels), linear)
    return estimator.estimate(pixels, other, callback)


def _restore(
    solver: nn.Module, pixels: Tensor, found: Estimate, noise: Tensor, callback: Callback | None
) -> tuple[Tensor, list[str]]:
    if not isinstance(solver, Deconvolver):
        return solver(pixels, found.kernel), []
    if found.guide is None or solver.takes_guide:
        return solver(pixels, trimmed(found.blur), noise, found.guide, callback), []
    unused = "this solver did not use the matched reference: sparse and auto do"
    return solver(pixels, trimmed(found.blur), noise, None, callback), [unused]


def _with_input_kept(restored: Tensor, pixels: Tensor, kept: Tensor | None) -> Tensor:
    if kept is None:
        return restored
    return torch.lerp(restored, pixels, F.interpolate(kept, pixels.shape[-2:], mode="bilinear").clamp(0, 1))


def _wants_gradient(*values: object) -> bool:
    parts = (
        part for value in values for part in (vars(value).values() if isinstance(value, Blur) else [value])
    )
    return any(getattr(part, "requires_grad", False) for part in parts)


def _light(pixels: Tensor, linear: bool) -> Tensor:
    return srgb_to_linear(pixels) if linear else pixels


def _encoded(pixels: Tensor, linear: bool) -> Tensor:
    return linear_to_srgb(pixels) if linear else pixels


def _clock(like: Tensor) -> float:
    if like.device.type != "cpu":
        torch.accelerator.synchronize(like.device)
    return time.perf_counter()
