"""`method=field`: any network that predicts the blur at every pixel."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ..blur import Blur, Defocus, Disc, Field, Flow, Line
from ..config.checks import require_count, require_non_negative
from ..networks.unet import UNet
from ..ops.colour import luminance
from ..pipeline.problem import Estimate, Problem
from ..priors.denoisers import first_weight
from .estimator import KernelEstimator

_SHARP_START = 5.0  # the log-odds with which an untrained network prefers no blur


class FieldMethod(KernelEstimator):
    """A network predicts the blur at every pixel, and the solver undoes it.

    Parameters
    ----------
    network : Module
        From RGB images (B, 3, H, W), from 0 to 1, to a `Blur` of that frame. A tensor (B, 2, H, W) is taken
        as a `Flow`, and (B, 1, H, W) as a `Defocus`.
    kernel_error : float
        How wrong the prediction may be, from 0 to 1, unless it has an `error` map. More gives less ringing.
    **shared
        As for `KernelEstimator`.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods.field import FieldMethod
    >>> type(FieldMethod(torch.nn.Conv2d(3, 2, 1)).estimate(torch.rand(1, 3, 32, 32)).blur).__name__
    'Flow'
    """

    def __init__(self, network: nn.Module, kernel_error: float = 0.0, **shared: Any) -> None:
        super().__init__(**shared)
        if not callable(network) or isinstance(network, type):
            raise TypeError(f"network must be a built module or a function, got {network!r}")
        require_non_negative(kernel_error=kernel_error)
        self.network, self.kernel_error = network, kernel_error

    def fit(self, problem: Problem) -> Estimate:
        if problem.frame is not None:
            raise ValueError("a field covers the whole photo, so method=field takes no region=")
        notes = ("kernel_size has no effect on method=field",) * (self.kernel_size is not None)
        return Estimate(predicted_blur(self.network, problem.image, self.kernel_error), warnings=notes)


def predicted_blur(network: Callable[..., Any], image: Tensor, kernel_error: float = 0.0) -> Blur:
    """The network's answer for images of any number of channels, on their device and in their type."""
    rgb, weight = (
        image if image.shape[1] == 3 else luminance(image).expand(-1, 3, -1, -1),
        first_weight(network),
    )
    answer = network(rgb if weight is None else rgb.to(weight))
    if isinstance(answer, Tensor) and answer.ndim == 4 and answer.shape[1] in (1, 2):
        answer = Flow(answer) if answer.shape[1] == 2 else Defocus(answer)
    if not isinstance(answer, Blur):
        found = tuple(answer.shape) if isinstance(answer, Tensor) else f"a {type(answer).__name__}"
        raise ValueError(
            "a field network must return a Blur such as Field(kernels, mixing), a motion (B, 2, H, W) or a"
            f" radius (B, 1, H, W); got {found}"
        )
    if answer.error is None and kernel_error:
        answer = answer.with_tensors({"error": image.new_full((len(image), 1, 1, 1), kernel_error)})
    return answer.for_images(image)


class FieldUNet(nn.Module):
    """A small U-Net that mixes 22 fixed kernels at each pixel: no blur, 18 lines and 3 discs.

    Parameters
    ----------
    width : int
        The channels of its first layer.
    longest : int
        The longest line, in pixels. The others have a half and a quarter of its length.
    """

    kernels: Tensor

    def __init__(self, width: int = 32, longest: int = 21) -> None:
        super().__init__()
        require_count(2, width=width, longest=longest)
        if width % 2:
            raise ValueError(f"width must be even, got {width}")
        size, lengths = (longest + 2) | 1, {longest / 4: 4, longest / 2: 6, longest: 8}
        lines = [
            Line(torch.tensor(length), torch.arange(n) * 180 / n, size=size).kernel
            for length, n in lengths.items()
        ]
        discs = Disc(longest * torch.tensor([0, 1 / 16, 1 / 8, 1 / 4]), size=size).kernel
        self.register_buffer("kernels", torch.cat([discs, *lines])[None])
        self.unet = UNet(3, self.kernels.shape[1], (width, 2 * width, 4 * width), last_blocks=2, local=True)
        self.unet.head.get_parameter("bias").data[:4] += (
            _SHARP_START  # the first kernel's, in each pixel of a 2×2 block
        )

    @classmethod
    def sized_for(cls, state: Mapping[str, Tensor]) -> "FieldUNet":
        return cls(len(state["unet.read.weight"]), state["kernels"].shape[-1] - 2)

    def forward(self, image: Tensor) -> Field:
        return Field(self.kernels, self.unet(4 * (image - 0.5), image.new_zeros(())).softmax(1))
