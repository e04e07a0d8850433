"""What `deblur` returns."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Result:
    """What `deblur` found. Arrays are of the input's kind, and a batch gives a list for each number.

    Attributes
    ----------
    image : Tensor or ndarray
        The restored picture.
    kernel : Tensor or ndarray
        (h, w): the one kernel that stands for the blur; or (C, h, w), if each channel was given its own.
    kernels : Tensor, ndarray or None
        (rows, columns, h, w), where the blur varies over the image.
    confidence : float or None
        From a method with a decision, the chance that the picture gained 1 dB or more.
    noise : float
        The standard deviation that set the solver's weights, on a scale of 0 to 1.
    matched_reference, match_confidence : Tensor, ndarray or None
        The reference, warped and recoloured; and (H, W) from 0 to 1, how far each pixel of it was trusted.
    warnings : list of str
        Doubts, and what was assumed.
    timings : dict
        Seconds for "kernel" and "image".
    blur : Blur
        The whole model that was undone, which `deconvolve` takes.
    kept : Tensor, ndarray or None
        A coarse map (h, w) over the frame: 1 where the method kept the input, and 0 where it restored it.
    candidates : list of Blur
        For one image, the other blurs that were in the running, the likeliest first. `kernel=` takes each.
    solver : str or None
        The one that ran, where `nonblind="auto"` had the choice.
    scale : int
        How many times smaller the copy was on which the blur was undone.

    Examples
    --------
    >>> import torch
    >>> import deblur_torch
    >>> result = deblur_torch.deblur(torch.rand(32, 32), nonblind="wiener", kernel=torch.ones(3, 3))
    >>> result.blur.varies, result.confidence
    (False, None)
    """

    image: Any
    kernel: Any
    kernels: Any = None
    confidence: Any = None
    noise: Any = None
    matched_reference: Any = None
    match_confidence: Any = None
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    blur: Any = None
    kept: Any = None
    candidates: list[Any] = field(default_factory=list)
    solver: str | None = None
    scale: Any = 1
