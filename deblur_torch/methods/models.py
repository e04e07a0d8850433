"""The choice of a blur model, which `blur=` makes for any method.

A model's fit is a module that takes the `Problem` and the method's one kernel (1, s, s), and
returns a `Blur`. It gets one image at a time. With `any_scale = True` it says that it holds no length
in pixels, so that `scale=auto` may give it a reduced copy.
"""

from collections.abc import Mapping

from torch import Tensor, nn

from ..blur import Blur, Uniform
from ..config.checks import require_non_negative
from ..pipeline.batches import progress_parts
from ..pipeline.problem import Problem

_MIN_SIDE = 280  # pixels: two of the judge's patches, and a trail


class OneKernel(nn.Module):
    """`blur=uniform`."""

    any_scale = True

    def forward(self, problem: Problem, kernel: Tensor) -> Blur:
        return Uniform(kernel)


class BlurChoice(nn.Module):
    """`blur=auto`: the fits that `method=auto` tries beside one kernel. Other methods keep their model.

    Parameters
    ----------
    fits : dict
        By name. None leaves one out.
    try_above : float
        They run only if the judge rates the one kernel's error higher, from 0 to 1.
    """

    def __init__(self, fits: Mapping[str, nn.Module | None], try_above: float) -> None:
        super().__init__()
        require_non_negative(try_above=try_above)
        self.try_above = try_above
        self.fits = nn.ModuleDict({name: fit for name, fit in fits.items() if fit is not None})

    def others(self, problem: Problem, kernel: Tensor, kernel_error: float) -> list[Blur]:
        """Each model's fit, unless the kernel is good as it is, or a blur has no room to vary."""
        if kernel_error <= self.try_above:
            return []
        if problem.frame is not None or min(problem.image.shape[-2:]) < _MIN_SIDE:
            return []
        parts = progress_parts(problem, len(self.fits))
        return [fit(part, kernel) for fit, part in zip(self.fits.values(), parts, strict=True)]
