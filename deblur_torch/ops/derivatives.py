"""Forward differences on a periodic grid."""

import torch
from torch import Tensor, nn

from .convolution import check_images


def difference(image: Tensor, dim: int) -> Tensor:
    return image.roll(-1, dim).sub_(image)


def difference_adjoint(field: Tensor, dim: int) -> Tensor:
    return field.roll(1, dim).sub_(field)


def gradient(image: Tensor) -> tuple[Tensor, Tensor]:
    """(∂y, ∂x)."""
    return difference(image, -2), difference(image, -1)


def gradient_adjoint(down: Tensor, across: Tensor) -> Tensor:
    total = difference_adjoint(down, -2)
    # Two slices instead of a second roll, which would copy the image.
    total[..., 1:].add_(across[..., :-1])
    total[..., :1].add_(across[..., -1:])
    return total.sub_(across)


def inner_gradient(image: Tensor) -> Tensor:
    """(B, C, H, W) to (B, 2C, H, W), with zeros where a difference would wrap around."""
    down, across = gradient(image)
    down[..., -1, :] = 0
    across[..., -1] = 0
    return torch.cat([down, across], 1)


class Gradient(nn.Module):
    """Forward differences :math:`x_{p+1} - x_p` on a periodic image.

    From (B, C, H, W) to (B, 2C, H, W): every channel's vertical difference, then every channel's horizontal
    one.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Gradient
    >>> Gradient()(torch.tensor([[[[0.0, 1.0, 3.0]]]]))[0, 1]
    tensor([[ 1.,  2., -3.]])
    """

    def forward(self, image: Tensor) -> Tensor:
        check_images(image)
        return torch.cat(gradient(image), 1)

    def adjoint(self, field: Tensor) -> Tensor:
        return gradient_adjoint(*field.chunk(2, 1))
