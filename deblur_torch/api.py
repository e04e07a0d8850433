"""The Python interface: `deblur`, `estimate_kernel` and `deconvolve`."""

from collections.abc import Sequence
from typing import Any
from warnings import warn

import torch
from torch import Tensor, nn

from .arguments import Mask, as_estimate, as_inputs, as_method, unused_notes, wants_gradient
from .arrays import Array, Picture
from .blur import Blur
from .blur.base import kernel_grid
from .config.builders import (
    DEFAULT_BLUR,
    DEFAULT_METHOD,
    DEFAULT_NONBLIND,
    as_module,
    build_method,
    build_nonblind,
)
from .config.checks import require_strength
from .methods import Estimate
from .pipeline.blind import find_blur
from .pipeline.given import frame_notes, orientation_notes
from .pipeline.restoration import restore, with_strength
from .pipeline.timing import clock
from .progress import Callback
from .result import Result

__all__ = ["Result", "build_method", "build_nonblind", "deblur", "deconvolve", "estimate", "estimate_kernel"]


def deblur(
    image: Array,
    method: str | nn.Module = DEFAULT_METHOD,
    nonblind: str | nn.Module = DEFAULT_NONBLIND,
    *,
    reference: Array | None = None,
    kernel: Blur | Estimate | Array | str | None = None,
    blur: str | nn.Module | None = None,
    region: Sequence[int] | None = None,
    focal_length: float | None = None,
    overlays: bool = True,
    linear: bool = False,
    callback: Callback | None = None,
    known: Array | None = None,
    mask: Mask | None = None,
    strength: float = 1.0,
    scale: int | str = "auto",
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
        range. Data on another scale, such as -1 to 1 or 12 bits in 16, is scaled for the work and back.
    method, nonblind : str or Module
        The estimator of the blur and the solver, by name or as `build_method` and `build_nonblind` give them.
    reference : Tensor or ndarray, optional
        A sharp photo of the same scene, of any size, for "auto" and "hacohen".
    kernel : Tensor, ndarray, str, Blur or Estimate, optional
        A known blur, which skips the estimation: as for `deconvolve`, or one of a result's `candidates`.
    blur : {"auto", "uniform", "rotation", "line", "disc", "gauss"}, optional
        The blur model. "auto" lets the default method choose, and leaves any other its own.
    region : (x, y, width, height), optional
        The part that has the blur, in pixels from the top left. A kernel is estimated there, and undone
        in the rest of the photo too unless the decision finds that the rest does not have it. A given
        kernel, and a fitted line, disc or Gaussian, apply in that part alone.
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
    mask : Tensor, ndarray or (x, y, width, height), optional
        (H, W), true on a moving subject. Its blur is found there unless it is given, and the rest stays
        exactly as it is.
    strength : float
        From 0 for the input to 1 for the full result.
    scale : int or "auto"
        Work on a copy that is so many times smaller, and add the enlarged change to the photo. "auto" takes
        the smallest copy that still holds the photo's detail; with a known kernel or a reference, the photo
        itself. Kernels, sizes and regions are in the photo's own pixels at any scale.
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
    >>> from deblur_torch.simulate import camera_shake, sample_photo, shake
    >>> seed = torch.Generator().manual_seed(0)
    >>> kernel = camera_shake(9, seed)
    >>> blurred, sharp = shake(sample_photo("astronaut")[:, 60:188, 160:288], kernel, 0.005, seed)
    >>> result = deblur_torch.deblur(blurred, "l0", kernel_size=13)
    >>> result.image.shape, result.kernel.shape
    (torch.Size([3, 120, 120]), torch.Size([13, 13]))
    """
    require_strength(strength)
    picture = Picture.of(image, known=known)
    device = picture.pixels.device
    solver = as_module("nonblind", nonblind, {}, device)
    started, notes = clock(picture.pixels), []
    if kernel is None:
        overlays, blur = overlays and not wants_gradient(image), blur or DEFAULT_BLUR
        inputs = as_inputs(picture, overlays, linear, region, mask, scale, reference, focal_length, blur)
        found = find_blur(as_method(method, settings, device), inputs, callback)
    else:
        notes = unused_notes({"reference": reference, "blur": blur, "focal_length": focal_length}, settings)
        found = as_estimate(kernel, picture)
        inspects = not wants_gradient(image, found.blur)
        # A user's per-pixel blur covers the whole image, so no border may be cut off.
        overlays = overlays and inspects and (found is kernel or not found.blur.per_pixel)
        exact = None if found is kernel or found.blur.error is not None else found.kernel
        inputs = as_inputs(picture, overlays, linear, region, mask, scale, exact_kernel=exact)
        notes += frame_notes(inputs, found.blur) + (orientation_notes(inputs, found) if inspects else [])
    estimated = clock(picture.pixels)
    with torch.set_grad_enabled(torch.is_grad_enabled() and picture.carries_gradient):
        restored = restore(inputs, found, solver, settings.get("noise"), callback)
    sharp = with_strength(picture.pixels, inputs.overlays.put_back(restored.picture), strength)
    taps, kernels, guide = found.kernel, kernel_grid(restored.blur), found.guide
    return Result(
        image=picture.like_input(sharp),
        kernel=picture.per_image(taps[None] if len(taps) > len(sharp) else taps),  # or one for each channel
        kernels=None if kernels is None else picture.per_image(kernels),
        confidence=None if found.confidence is None else picture.per_image(found.confidence).tolist(),
        noise=picture.per_image(restored.noise.flatten()).tolist(),
        matched_reference=None if guide is None else picture.like_input(inputs.encoded(guide.image)),
        match_confidence=None if guide is None else picture.per_image(guide.weight[:, 0]),
        warnings=[*found.warnings, *restored.warnings, *inputs.overlays.notes, *notes],
        timings={"kernel": estimated - started, "image": clock(sharp) - estimated},
        blur=restored.blur,
        kept=None if found.kept is None else picture.per_image(found.kept[:, 0]),
        candidates=list(found.candidates),
        solver=restored.solver,
        scale=list(restored.scales) if picture.ndim == 4 else restored.scales[0],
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
    >>> from deblur_torch.simulate import camera_shake, sample_photo, shake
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
    mask: Mask | None = None,
    region: Sequence[int] | None = None,
    blur: str | nn.Module | None = None,
    focal_length: float | None = None,
    overlays: bool = True,
    scale: int | str = "auto",
    decide: bool = True,
    **settings: Any,
) -> Estimate:
    """As `estimate_kernel`, with all that the method found and decided, as tensors with the batch first."""
    picture, overlays = Picture.of(image, known=known), overlays and not wants_gradient(image)
    inputs = as_inputs(picture, overlays, linear, region, mask, scale, reference, focal_length, blur)
    return find_blur(
        as_method(method, settings, picture.pixels.device), inputs, callback, kernel_only=not decide
    )


def deconvolve(
    image: Array,
    kernel: Blur | Array | str,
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
    kernel : Tensor, ndarray, str or Blur
        A text such as "line:21:0" (length and degrees), "disc:4.5" (radius) or "gauss:2" (sigma). Or an array
        (h, w), (B, h, w), (C, h, w) for the channels of one image, or a grid (rows, columns, h, w), on any
        scale. The origin of a side of n values is at index n // 2.
        A kernel that fits clearly better when turned by 180° gets a warning. One whose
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
    >>> from deblur_torch.simulate import camera_shake, sample_photo, shake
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
