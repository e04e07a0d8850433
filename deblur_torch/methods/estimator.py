"""The base class of the blind methods."""

import copy
from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from torch import Tensor, nn

from ..config import SHARED_KEYS
from ..config.checks import require_count
from ..learning import learnable_settings, load_numbers, make_parameters
from ..ops.noise import check_noise
from ..overlays import Overlays
from ..pipeline.blind import find_blur
from ..pipeline.inputs import Inputs
from ..pipeline.preparation import prepare
from ..pipeline.problem import Estimate, Problem
from ..progress import Callback

if TYPE_CHECKING:
    from .decision import FittedJudge

PAPERS_KERNEL_SIZE = 51


class KernelEstimator(nn.Module):
    """Base of the blind methods: a module from images (B, C, H, W) to kernels (B, h, w).

    A subclass writes `fit`, from a `Problem` to an `Estimate`, and passes these settings up. The pipeline
    reads them, and runs `fit` in evaluation mode, with the global generators seeded and gradients off: see
    ``torch.enable_grad``.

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
        Where the `judge` detects a camera's tone curve, `fit` gets the luminance in linear light. Under such
        a curve the bright side of a blurred edge looks too sharp, which biases the kernel towards a delta.
        The curve is classified from the `size_finder`'s coarse kernel, which does not initialise `fit`.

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

    judge: "FittedJudge | None"
    size_finder: nn.Module | None
    finds_kernel = True  # false for a method that only makes a picture
    finds_size = False  # true for one that searches over sizes itself
    min_found_size = 1
    takes_reference = False
    needs_reference = False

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
        judge: nn.Module | None = None,
        highlight_margin: int | None = None,
        undo_tone_curve: bool = False,
    ) -> None:
        super().__init__()
        if decision is not None and judge is None:
            raise ValueError("method.judge is a part that is needed for the decision, so it cannot be null")
        if differentiable and refine is not None:
            raise ValueError("no gradient flows through refine: give either it or differentiable=true")
        require_count(highlight_margin=1 if highlight_margin is None else highlight_margin)
        self.kernel_size, self.default_size, self.noise, self.seed = kernel_size, default_size, noise, seed
        self.highlight_margin, self.undo_tone_curve = highlight_margin, undo_tone_curve
        self.decision, self.refine, self.differentiable = decision, refine, differentiable
        # Not registered as submodules: their networks are fixed, and stay out of a user's `state_dict`.
        vars(self).update(judge=judge, size_finder=size_finder)
        self._check()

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
        inputs = Inputs(Overlays.none(image, known), reference=reference)
        return find_blur(self, inputs, callback, kernel_only=not decide)

    def prepare(
        self,
        image: Tensor,
        reference: Tensor | None = None,
        callback: Callback | None = None,
        known: Tensor | None = None,
    ) -> Problem:
        """The `Problem` that `forward` gives to `fit`, for trying a step by itself."""
        inputs = Inputs(Overlays.none(image, known), reference=reference)
        return prepare(self, inputs, callback, kernel_only=True)

    @property
    def decides(self) -> bool:
        return self.decision is not None and not self.differentiable

    def size_for(self, found: int, bound: int) -> int:
        """The size that `fit` gets, where the blur was `found` to need so many pixels."""
        return max(found, min(self.min_found_size, bound))

    def with_settings(self, **settings: Any) -> Self:
        """A copy that shares its parts, with another `kernel_size`, `noise` or `seed`."""
        if unknown := settings.keys() - set(SHARED_KEYS):
            raise TypeError(f"with_settings takes no {', '.join(sorted(unknown))}: give it to deblur")
        twin = copy.copy(self)
        vars(twin).update(settings)
        twin._check()
        return twin

    def learn_through(self, *parts: nn.Module) -> None:
        """For a subclass's constructor to call, with the parts that `fit` runs."""
        for part in parts:
            if self.differentiable:
                make_parameters(part)
            elif any(isinstance(getattr(*setting), nn.Parameter) for setting in learnable_settings(part)):
                raise ValueError("a setting is a parameter, but gets no gradient without differentiable=true")

    def _check(self) -> None:
        _check_kernel_size(self.kernel_size)
        _check_kernel_size(self.default_size)
        check_noise(self.noise)
        require_count(0, seed=self.seed)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        for part in map(vars(self).get, ("judge", "size_finder")):
            if recurse and isinstance(part, nn.Module):
                part._apply(fn)
        return super()._apply(fn, recurse)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **more: Any) -> None:
        load_numbers(self, state_dict, prefix)  # so that trained weights serve a method without gradients
        super()._load_from_state_dict(state_dict, prefix, *rest, **more)


def _check_kernel_size(size: object) -> None:
    if size is None or size == "auto":
        return
    if isinstance(size, bool) or not isinstance(size, Integral) or int(size) < 1:
        raise ValueError(f"kernel_size must be a positive odd number of pixels or auto, got {size!r}")
    if int(size) % 2 == 0:
        raise ValueError(f"kernel_size must be odd, so that the kernel has a middle: try {int(size) + 1}")
