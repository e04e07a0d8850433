"""What every kernel estimator shares: its checks, the search for the size, and the refinement."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from ..config.checks import require_above, require_count, require_region
from ..learning import learnable_settings, load_numbers, make_parameters
from ..ops.colour import luminance
from ..ops.convolution import check_images
from ..ops.kernels import delta_kernel
from ..ops.noise import check_noise
from ..ops.operator import widened, without_autocast
from ..progress import Callback, ignore_progress
from .batches import Group, in_groups, join, one_by_one, progress_span, split
from .highlights import without_highlights
from .models import BlurChoice, OneKernel, fit_model
from .preparation import (
    MIN_SIDE,
    PhotoJudge,
    RoughFinder,
    check_kernel_size,
    grey_noise,
    in_linear_light,
    size_bound,
    within_region,
)
from .problem import Estimate, Problem
from .user_code import checked, running

PAPERS_KERNEL_SIZE = 51


class KernelEstimator(nn.Module):
    """Base of the blind methods: a module from images (B, C, H, W) to kernels (B, h, w).

    A subclass writes `fit`, from a `Problem` to an `Estimate`, and passes these settings up. It runs in
    evaluation mode, with the global generators seeded and gradients off: see ``torch.enable_grad``.

    Parameters
    ----------
    kernel_size : int, "auto" or None
        An odd upper bound in pixels; "auto" asks the `size_finder`, and None takes `default_size`.
    noise : float or "auto"
        The standard deviation in each channel, on a scale of 0 to 1.
    seed : int
        The same one gives the same random numbers on every device.
    size_finder, refine : Module, optional
        They run before and after `fit`.
    differentiable : bool
        Let gradients through `fit`, and make parameters of its parts' `learnable` settings.
    decision : Module, optional
        Before a photo is restored, it rates the blur, and says where the photo is better left as it is.
    default_size : int or "auto"
        The size where none is asked for. Before a `decision` it is found, if there is a `size_finder`.
    judge : Module, optional
        The decision needs it. It also measures the noise where JPEG hides it.
    highlight_margin : int, optional
        Clipped lights, and so many pixels around them, are faded out of what `fit` sees.
    undo_tone_curve : bool
        Where the `judge` sees a camera's processing, `fit` gets the luminance in linear light. Under a tone
        curve the bright side of a blurred edge looks sharper than it is, which draws the kernel to a dot.
        The `size_finder`'s rough kernel helps the judge to tell, and never reaches `fit`.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import Estimate, KernelEstimator
    >>> class Box(KernelEstimator):
    ...     def fit(self, problem):
    ...         size = problem.kernel_size
    ...         return Estimate(problem.grey.new_full((len(problem.grey), size, size), size**-2))
    >>> Box(kernel_size=5)(torch.rand(2, 3, 32, 32)).shape
    torch.Size([2, 5, 5])
    """

    judge: PhotoJudge | None
    size_finder: nn.Module | None
    finds_kernel = True  # false for a method that only makes a picture
    finds_size = False  # true for one that needs no `size_finder`
    min_found_size = 1
    takes_reference = False
    needs_reference = False
    # These belong to a photo more than to a method, so `with_settings` gives them.
    blur: nn.Module | None = None  # a model's fit, which follows the method, or a `BlurChoice`
    region: Sequence[int] | None = None  # x, y, width, height: the part to estimate on
    focal_length: float | None = None  # in mm, as on 35 mm film

    def __init__(
        self,
        kernel_size: int | str | None = None,
        noise: float | str = "auto",
        seed: int = 0,
        size_finder: nn.Module | None = None,
        refine: nn.Module | None = None,
        differentiable: bool = False,
        decision: nn.Module | None = None,
        default_size: int | str = PAPERS_KERNEL_SIZE,
        judge: PhotoJudge | None = None,
        highlight_margin: int | None = None,
        undo_tone_curve: bool = False,
    ) -> None:
        super().__init__()
        if decision is not None and judge is None:
            raise ValueError("method.judge is a part that is needed for the decision, so it cannot be null")
        require_count(highlight_margin=1 if highlight_margin is None else highlight_margin)
        self.decision, self.default_size = decision, default_size
        self.highlight_margin, self.undo_tone_curve = highlight_margin, undo_tone_curve
        self.kernel_size, self.noise, self.seed = kernel_size, noise, seed
        self.refine, self.differentiable = refine, differentiable
        # Their networks are fixed, and no part of what a user trains or stores with `state_dict`.
        vars(self).update(judge=judge, size_finder=size_finder)
        if differentiable and refine is not None:
            raise ValueError("no gradient flows through refine: give either it or differentiable=true")
        self._check()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        for part in map(vars(self).get, ("judge", "size_finder")):
            if recurse and isinstance(part, nn.Module):
                part._apply(fn)
        return super()._apply(fn, recurse)

    def learn_through(self, *parts: nn.Module) -> None:
        """For a subclass's constructor to call, with the parts that `fit` runs."""
        for part in parts:
            if self.differentiable:
                make_parameters(part)
            elif any(isinstance(getattr(*setting), nn.Parameter) for setting in learnable_settings(part)):
                raise ValueError("a setting is a parameter, but gets no gradient without differentiable=true")

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **more: Any) -> None:
        load_numbers(self, state_dict, prefix)  # so that trained weights serve a method without gradients
        super()._load_from_state_dict(state_dict, prefix, *rest, **more)

    def with_settings(self, **settings: Any) -> "KernelEstimator":
        """A twin with another `kernel_size`, `noise`, `seed`, `blur`, `region` or `focal_length`."""
        twin = copy.copy(self)
        vars(twin).update(settings)
        twin._check()
        return twin

    def _check(self) -> None:
        check_kernel_size(self.kernel_size)
        check_kernel_size(self.default_size)
        check_noise(self.noise)
        require_count(0, seed=self.seed)
        require_region(self.region)
        if self.focal_length is not None:
            require_above(0, focal_length=self.focal_length)

    def fit(self, problem: Problem) -> Estimate:
        raise NotImplementedError

    def forward(
        self, image: Tensor, reference: Tensor | None = None, callback: Callback | None = None
    ) -> Tensor:
        """The kernels (B, h, w) of images (B, C, H, W)."""
        return self.estimate(image, reference, callback, decide=False).kernel

    def estimate(
        self,
        image: Tensor,
        reference: Tensor | None = None,
        callback: Callback | None = None,
        *,
        known: Tensor | None = None,
        decide: bool = True,
    ) -> Estimate:
        """As `forward`, with all else that the method found, and unless `decide` is false with its decision.

        `known` is as in `Problem`.
        """
        restores = decide and self.decision is not None and not self.differentiable
        if restores and self.kernel_size is None and self.size_finder is not None:
            self = self.with_settings(kernel_size="auto")  # a photo's blur may be of any size
        elif not (restores or self.finds_size) and self.judge is not None:
            # A kernel that is asked for alone is the method's own, with its paper's preparation.
            self = self.with_settings(judge=None, highlight_margin=None)
        learns = self.differentiable and torch.is_grad_enabled()
        with torch.set_grad_enabled(learns), without_autocast(image), running(self, self.seed, image.device):
            problem = self.prepare(widened(image), widened(reference), callback, known)
            if self.kernel_size == 1:
                return Estimate(delta_kernel(1, problem.image))
            if problem.kernel_size == 1 or min(problem.image.shape[-2:]) < MIN_SIDE:
                return Estimate.unchanged(problem.image, "the image is too small to show its blur")
            found = self.solve_with_model(problem)
            found = self.decide(problem, found) if decide else found
        if reference is not None and not self.takes_reference:
            return replace(found, warnings=(*found.warnings, "this method does not use the reference"))
        return found

    def prepare(
        self,
        image: Tensor,
        reference: Tensor | None = None,
        callback: Callback | None = None,
        known: Tensor | None = None,
    ) -> Problem:
        """The region, its luminance without the lights, the noise, and the bound on the kernel's size."""
        self._check_inputs(image, reference)
        frame, image = None if self.region is None else image, within_region(image, self.region)
        known = None if known is None else within_region(known.to(image), self.region)
        grey = without_highlights(image, luminance(image), self.highlight_margin)
        noise = grey_noise(image, known, self.noise, self.judge)
        size = size_bound(image, self.kernel_size, self.default_size)
        generator, report = torch.Generator().manual_seed(int(self.seed) % 2**63), callback or ignore_progress
        return Problem(
            image, grey, noise, size, generator, report, reference, frame, self.focal_length, known
        )

    def decide(self, problem: Problem, found: Estimate) -> Estimate:
        """A matched reference or a finished picture needs no decision, and no gradient flows through one."""
        decision, judge = self.decision, self.judge
        if decision is None or self.differentiable or found.image is not None:
            return found
        each = split(found)

        def rate(one: Group[int]) -> list[Estimate]:
            estimate = each[one.key]
            is_final = estimate.kept is not None or (
                estimate.guide is not None and bool(estimate.guide.weight.any())
            )
            return [estimate if is_final else decision(one.problem(), judge, estimate)]

        return join(
            in_groups(replace(problem, callback=ignore_progress), range(len(each)), rate), problem.image
        )

    def solve_with_model(self, problem: Problem) -> Estimate:
        """`solve`, and then the fit of the blur model, if one was asked for."""
        fit = self.blur
        if fit is None or isinstance(fit, BlurChoice):
            return self.solve(problem)
        if self.differentiable and not isinstance(fit, OneKernel):
            raise ValueError("no gradient flows through a blur model's fit: use blur=uniform")
        firsts = split(self.solve(progress_span(problem, 0.0, 0.5)))

        def refit(one: Group[int]) -> list[Estimate]:
            first = firsts[one.key]
            blur = fit_model(fit, one.problem(), first.kernel)
            guide = None if blur.varies else first.guide  # a model's fit need not lie where the guide does
            found = replace(first, kernel=blur.kernel, kernels=blur.kernels, model=blur, guide=guide)
            return [replace(found, image=first.image if isinstance(fit, OneKernel) else None)]

        return join(in_groups(progress_span(problem, 0.5, 1.0), range(len(firsts)), refit), problem.image)

    def solve(self, problem: Problem) -> Estimate:
        """`fit`, between the optional search for the size and the optional refinement."""
        finder, is_sized = self.size_finder, (self.kernel_size or self.default_size) != "auto"
        if finder is None and not (is_sized or self.finds_size):
            raise ValueError("kernel_size=auto needs a size_finder, and this method was built without one")
        rough, finding, fitting = None, progress_span(problem, 0.0, 0.3), progress_span(problem, 0.3, 1.0)
        if self.undo_tone_curve and self.judge is not None:
            if isinstance(finder, RoughFinder):
                with torch.no_grad():
                    rough, problem = finder.rough(finding), fitting
            problem = in_linear_light(problem, self.judge, rough, self.highlight_margin)
        if is_sized or finder is None:
            return self._fit_and_refine(problem)
        with torch.no_grad():
            sizes = [size for _, size in rough] if rough else finder(replace(finding, grey=problem.grey))
        estimates = in_groups(
            replace(fitting, grey=problem.grey),
            [self.size_for(size, problem.kernel_size) for size in sizes],
            lambda group: split(self._fit_and_refine(replace(group.problem(), kernel_size=group.key))),
        )
        return join(estimates, problem.image)

    def size_for(self, found: int, bound: int) -> int:
        """The size that `fit` gets, where the blur was `found` to need so many pixels."""
        return max(found, min(self.min_found_size, bound))

    def _fit_and_refine(self, problem: Problem) -> Estimate:
        if self.refine is None:
            return checked(self.fit(problem), problem)
        if self.takes_reference and problem.reference is not None and len(problem.image) > 1:
            return one_by_one(problem, self._fit_and_refine)  # only the pairs that do not match are refined
        found = checked(self.fit(progress_span(problem, 0.0, 0.7)), problem)
        if found.guide is not None:
            return found  # its kernels and its guide lie on one grid, which a refinement would shift
        return replace(found, model=None, kernel=self.refine(progress_span(problem, 0.7, 1.0), found.kernel))

    def _check_inputs(self, image: Tensor, reference: Tensor | None) -> None:
        check_images(image)
        if reference is None and self.needs_reference:
            raise ValueError("this method needs a sharp photo of the same scene: give it as reference")
        if reference is not None and len(reference) not in (1, len(image)):
            raise ValueError(f"expected 1 or {len(image)} references, got {len(reference)}")
        if reference is not None and self.takes_reference and self.region is not None:
            raise ValueError("a reference is matched with the whole photo: give either it or region=")
