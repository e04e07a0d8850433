"""Prepare, estimate and decide in a row: from the inputs to one `Estimate` over the whole photo."""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch

from ..blur import PerImage
from ..blur.parametric import Parametric
from ..nonblind import Guide
from ..nonblind.subject import bounding_box
from ..overlays import Overlays, interlacing
from ..progress import Callback
from .batches import join, split
from .decision import decide
from .estimation import estimate
from .inputs import Inputs
from .marked_part import for_estimation
from .preparation import prepare
from .problem import Estimate, Problem
from .scale import choose_scales, enlarged_estimate, reduced
from .user_code import running

if TYPE_CHECKING:
    from ..methods import KernelEstimator


def find_blur(
    method: "KernelEstimator", inputs: Inputs, callback: Callback | None = None, kernel_only: bool = False
) -> Estimate:
    """Prepare, estimate and decide, on the reduced copy. `kernel_only` skips the decision."""
    if kernel_only and not method.finds_kernel:
        raise ValueError("this method restores the picture itself, and finds no kernel: call deblur")
    scales = choose_scales(method, inputs, kernel_only)
    if len(set(scales)) > 1 or (len(scales) > 1 and inputs.is_marked):  # each image has its own crop
        alone = (replace(one, scale=scale) for one, scale in zip(inputs.split(), scales, strict=True))
        found = join([find_blur(method, one, callback, kernel_only) for one in alone], inputs.pixels)
        return _with_interlaced_kept(found, inputs.overlays)

    copy = reduced(inputs, scales[0])
    with running(method, copy.pixels):
        part = for_estimation(copy, method.kernel_size) if method.decides and not kernel_only else copy
        problem = prepare(method, part, callback, kernel_only)
        found = estimate(method, problem, copy.blur_fit if method.finds_kernel else None)
        if not kernel_only:
            found = decide(method, problem, found)
    notes = _notes(method, inputs, found)
    found = _with_numbers(_over_frame(found, problem, part), copy)
    found = _with_interlaced_kept(enlarged_estimate(found, copy, inputs), inputs.overlays)
    return replace(found, warnings=(*found.warnings, *notes))


def _over_frame(found: Estimate, problem: Problem, inputs: Inputs) -> Estimate:
    """Undo what `prepare` did: the cut to a subject, and the clipping of bright lights."""
    box = (...,) if inputs.subject is None else bounding_box(inputs.subject)
    if found.image is not None:
        picture = inputs.pixels.to(found.image, copy=True)
        picture[box] = found.image + (picture[box] - problem.image)
        found = replace(found, image=picture)
    if inputs.subject is None:
        return found
    if found.blur.varies:
        raise ValueError("a blur that varies is fitted on the whole photo: give either mask= or blur=")
    if found.guide is not None:
        guide = Guide(inputs.pixels.clone(), torch.zeros_like(inputs.subject))
        guide.image[box], guide.weight[box] = found.guide.image, found.guide.weight
        found = replace(found, guide=guide)
    return found.for_subject()


def _with_numbers(found: Estimate, inputs: Inputs) -> Estimate:
    """A fitted line, disc or Gaussian counts as approximate, applies only in its region, and gets a note."""
    blur, scale = found.blur, inputs.reduction
    if isinstance(blur, PerImage) and isinstance(blur.blurs[0], Parametric):
        return join([_with_numbers(one, inputs) for one in split(found)], inputs.pixels)
    if not isinstance(blur, Parametric):
        return found
    length = blur.names()[0]
    numbers = replace(blur, size=0, **{length: scale * getattr(blur, length)})
    note = f"the blur's numbers are kernel={numbers}" + f" scale={scale}" * (scale > 1)
    is_local = found.local or inputs.region is not None
    return replace(found, blur=blur.as_approximation(), warnings=(*found.warnings, note), local=is_local)


def _with_interlaced_kept(found: Estimate, overlays: Overlays) -> Estimate:
    if not overlays.interlaced:
        return found
    each, one = split(found), found.kernel.new_ones(1, 1, 1, 1)
    for index in overlays.interlaced:
        confidence = None if found.confidence is None else one.new_zeros(1)
        each[index] = replace(each[index], kept=one, confidence=confidence, warnings=(interlacing.NOTE,))
    return join(each, overlays.inner)


def _notes(method: "KernelEstimator", inputs: Inputs, found: Estimate) -> list[str]:
    is_doubted = found.image is None and found.confidence is not None and bool(found.warnings)
    notes = {
        "this method does not use the reference": inputs.reference is not None and not method.takes_reference,
        "only the part that is white in the mask was judged": inputs.mask is not None and is_doubted,
        **{
            f"{key} has no effect on a method that finds no kernel": not method.finds_kernel
            for key, value in {"region": inputs.region, "blur": inputs.blur_fit}.items()
            if value is not None
        },
    }
    return [note for note, applies in notes.items() if applies]
