"""The network that `task=train model=network` fits unless it is given another."""

from collections.abc import Mapping

from torch import Tensor, nn

from ..config.checks import require_count
from ..networks.unet import UNet


class ResidualUNet(nn.Module):
    """A small U-Net that predicts the change to an RGB picture of any size.

    Parameters
    ----------
    width : int
        The channels of its first layer.
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        require_count(2, width=width)
        if width % 2:
            raise ValueError(f"width must be even, got {width}")
        self.unet = UNet(3, 3, (width, 2 * width, 4 * width), last_blocks=2, local=True)

    @classmethod
    def sized_for(cls, state: Mapping[str, Tensor]) -> "ResidualUNet":
        return cls(len(state["unet.read.weight"]))

    def forward(self, image: Tensor) -> Tensor:
        return image + self.unet(4 * (image - 0.5), image.new_zeros(()))
