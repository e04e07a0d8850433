"""The Python interface: `deblur`, `estimate_kernel` and `deconvolve`."""

from collections.abc import Sequence
from typing import Any
from warnings import warn

import torch
from torch import Tensor, nn

from . import config
from .arrays import Array, Picture, given_blur
from .blur import Blur, Uniform
from .blur.kernels import check_count, trimmed
from .builders import DEFAULT_BLUR, DEFAULT_METHOD, DEFAULT_NONBLIND, as_module, build_method, build_nonblind
from .methods import Estimate
from .nonblind import Deconvolver
from .nonblind.turned import fits_better_turned
from .ops.noise import estimate_noise
from .ops.operator import without_autocast
from .overlays import Overlays
from .progress import Callback
from .result import Result
from .settings import require_region
from .stages import (
    as_encoded,
    as_light,
    clock,
    frame_notes,
    run_method,
    run_solver,
    wants_gradient,
    with_input_kept,
    with_interlaced_kept,
)

__all__ = ["Result", "build_method", "build_nonblind", "deblur", "deconvolve", "estimate", "estimate_kernel"]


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
    known: Array | None = None,
    **settings: Any,
) -> Result:
    r"""Estimate the blur of a photo, unless it is given, and undo it.

    The model is :math:`y = \operatorname{clip}(K x) + n`, for a sharp image x, a blur K and noise n. Nothing
    is assumed of the scene outside the frame.

    Parameters
    ----------
    image : Tensor or ndarray
        A tensor (H, W), (C, H, W) or (B, C, H, W), on whose device the work runs; or an array (H, W) or
        (H, W, C). A second or fourth channel is alpha. Floats run from 0 to 1 and integers over their type's
        range; data far off that scale, such as floats up to 255, is scaled for the work and back.
    method, nonblind : str or Module
        The estimator of the blur and the solver, by name or as `build_method` and `build_nonblind` give them.
    reference : Tensor or ndarray, optional
        A sharp photo of the same scene, of any size, for "auto" and "hacohen".
    kernel : Tensor, ndarray, Blur or Estimate, optional
        A known blur, which skips the estimation.
    blur : {"auto", "uniform", "rotation"}, optional
        The blur model. "auto" lets the default method choose, and leaves any other its own.
    region : (x, y, width, height), optional
        The part to estimate on, in pixels from the top left.
    focal_length : float, optional
        For rotation, in mm as on 35 mm film.
    overlays : bool
        Look for borders, captions, stamps and interlacing, and leave them as they are. Not done with a
        reference, or where a gradient is wanted.
    linear : bool
        Take the values as sRGB, and work in linear light.
    callback : callable, optional
        Gets the stage, the fraction done and the kernel so far.
    known : Tensor or ndarray, optional
        (H, W), false on pixels that say nothing of the scene. Those that are NaN, infinite or wholly
        transparent are unknown anyway. They are left out of the work, and come back as they were.
    **settings
        The method's, such as `kernel_size` in pixels and `seed`. `noise` goes to the solver too.

    Returns
    -------
    Result
        The picture in the form of `image`, the blur, the confidence and any warnings.

    Examples
    --------
    >>> import torch
    >>> import deblur_torch
    >>> from deblur_torch.evaluation.synthetic import camera_shake, sample_photo, shake
    >>> seed = torch.Generator().manual_seed(0)
    >>> kernel = camera_shake(9, seed)
    >>> blurred, sharp = shake(sample_photo("astronaut")[:, 60:188, 160:288], kernel, 0.005, seed)
    >>> result = deblur_torch.deblur(blurred, "l0", kernel_size=13)
    >>> result.image.shape, result.kernel.shape
    (torch.Size([3, 120, 120]), torch.Size([13, 13]))
    """
    picture = Picture.of(image, known=known)
    require_region(region)
    # Both checks read values on the host, which a training loop should not wait for.
    inspects = not (torch.is_grad_enabled() and wants_gradient(image, kernel))
    added = (Overlays.find if overlays and inspects and reference is None else Overlays.none)(
        picture.pixels, picture.known
    )
    plain, notes = added.photo(), added.notes
    pixels, noise = as_light(plain, linear), settings.get("noise")
    solver = as_module("nonblind", nonblind, {}, pixels.device)
    started = clock(pixels)
    if kernel is None:
        region = None if region is None else added.within(region)
        photo = {"blur": blur or DEFAULT_BLUR, "region": region, "focal_length": focal_length}
        found = run_method(pixels, method, reference, linear, callback, settings | photo, added.known)
        found = with_interlaced_kept(found, added)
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
        if isinstance(kernel, Estimate):
            check_count(found.blur, len(pixels))
        notes += frame_notes(found.blur, pixels)
        is_bare = isinstance(found.blur, Uniform) and found.blur.error is None
        if inspects and is_bare and fits_better_turned(pixels, trimmed(found.blur).kernel):
            notes.append(
                "the kernel fits this photo clearly better when turned by 180°: was it meant for correlation?"
            )
    estimated = clock(pixels)
    if isinstance(solver, Deconvolver):
        # With a guide, the confidence is the share that matched, not a doubt about the kernel.
        with without_autocast(pixels):
            level = solver.noise_in(
                pixels, found.blur, noise, None if found.guide else found.confidence, added.known
            )
    else:
        level = estimate_noise(pixels)
    sharp, warnings = found.image, list[str]()
    if sharp is None:
        with torch.set_grad_enabled(torch.is_grad_enabled() and picture.carries_gradient):
            sharp, warnings = run_solver(solver, pixels, found, level, callback, added.known)
    guide = found.guide
    image = added.put_back(with_input_kept(as_encoded(sharp, linear), plain, found.kept))
    return Result(
        image=picture.like_input(image),
        kernel=picture.per_image(found.kernel),
        kernels=None if found.kernels is None else picture.per_image(found.kernels),
        confidence=None if found.confidence is None else picture.per_image(found.confidence).tolist(),
        noise=picture.per_image(level.flatten()).tolist(),
        matched_reference=None if guide is None else picture.like_input(as_encoded(guide.image, linear)),
        match_confidence=None if guide is None else picture.per_image(guide.weight[:, 0]),
        warnings=[*found.warnings, *warnings, *notes],
        timings={"kernel": estimated - started, "image": clock(pixels) - estimated},
        blur=found.blur,
        kept=None if found.kept is None else picture.per_image(found.kept[:, 0]),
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
    """Find the one kernel, or point spread function, that blurred a photo.

    Parameters
    ----------
    image, method, reference, linear, callback, **settings
        As for `deblur`. The method's doubts come as Python warnings.

    Returns
    -------
    Tensor or ndarray
        (h, w), or (B, h, w) for a batch: odd sides, no negative value and a sum of 1. The photo is the sharp
        image convolved with it, up to a shift that no photo reveals.

    Examples
    --------
    >>> import torch
    >>> import deblur_torch
    >>> from deblur_torch.evaluation.synthetic import camera_shake, sample_photo, shake
    >>> seed = torch.Generator().manual_seed(0)
    >>> kernel = camera_shake(9, seed)
    >>> blurred, sharp = shake(sample_photo("astronaut")[:, 60:188, 160:288], kernel, 0.005, seed)
    >>> found = deblur_torch.estimate_kernel(blurred, "l0", kernel_size=13)
    >>> found.shape, round(float(found.sum()), 3)
    (torch.Size([13, 13]), 1.0)
    """
    found = estimate(
        image, method, reference=reference, linear=linear, callback=callback, decide=False, **settings
    )
    for message in found.warnings:
        warn(message, stacklevel=2)
    return Picture.of(image).per_image(found.kernel)


def estimate(
    image: Array,
    method: str | nn.Module = DEFAULT_METHOD,
    *,
    reference: Array | None = None,
    linear: bool = False,
    callback: Callback | None = None,
    known: Array | None = None,
    decide: bool = True,
    **settings: Any,
) -> Estimate:
    """As `estimate_kernel`, with all that the method found and decided, as tensors with the batch first."""
    picture = Picture.of(image, known=known)
    pixels = picture.pixels
    inspects = settings.pop("overlays", True) and reference is None and not pixels.requires_grad
    added = (Overlays.find if inspects else Overlays.none)(pixels, picture.known)
    require_region(region := settings.get("region"))
    settings["region"] = None if region is None else added.within(region)
    found = run_method(
        as_light(added.photo(), linear), method, reference, linear, callback, settings, added.known, decide
    )
    return with_interlaced_kept(found, added)


def deconvolve(
    image: Array,
    kernel: Blur | Array,
    nonblind: str | nn.Module = DEFAULT_NONBLIND,
    *,
    noise: float | str | None = None,
    overlays: bool = True,
    linear: bool = False,
    callback: Callback | None = None,
    known: Array | None = None,
    **settings: Any,
) -> Any:
    """Restore an image whose blur is known. The result is differentiable in the image and the kernel.

    Parameters
    ----------
    image, overlays, linear, callback, known
        As for `deblur`.
    kernel : Tensor, ndarray or Blur
        (h, w), (B, h, w), or a grid (rows, columns, h, w), on any scale. The origin of a side of n values is
        at index n // 2. A kernel that fits clearly better when turned by 180° gets a warning. One whose
        negative values make up over a quarter of its positive ones is refused, unless it wants a gradient.
    nonblind : str or Module
        The solver.
    noise : float, optional
        The standard deviation on a scale of 0 to 1, or else it is measured. More gives a smoother result.
    **settings
        The solver's, such as `prior_weight`, or a `denoiser` for "pnp".

    Returns
    -------
    Tensor or ndarray
        In the form of `image`. Floats are not clipped.

    Examples
    --------
    >>> import torch
    >>> import deblur_torch
    >>> from deblur_torch.evaluation.synthetic import camera_shake, sample_photo, shake
    >>> seed = torch.Generator().manual_seed(0)
    >>> kernel = camera_shake(9, seed)
    >>> blurred, sharp = shake(sample_photo("astronaut")[:, 60:188, 160:288], kernel, 0.005, seed)
    >>> restored = deblur_torch.deconvolve(blurred, kernel, "hyper_laplacian")
    >>> bool((restored - sharp).std() < (blurred - sharp).std())
    True
    """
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
        known=known,
    )
    for message in result.warnings:
        warn(message, stacklevel=2)
    return result.image
