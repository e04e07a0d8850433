"""Simulated photos with their ground truth."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from ..blur import Field
from ..ops.cells import blend_weights
from ..ops.fourier import Shape, spatial_shape


@dataclass(frozen=True)
class Shots:
    """A batch of simulated photos and their ground truth. ``shots[i]`` is a `Shot`.

    Attributes
    ----------
    blurred, sharp, kernels, noise, masks, depth : Tensor
        As in a `Shot`, with a leading batch dimension.
    object_kernels, object_weights : Tensor
        (B, objects, s, s), and (B, objects, H, W) their weights in `blur`.
    gamma : Tensor
        (B,): the exponent of each camera's tone curve.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, Setup, draw_setup
    >>> photos = [Dice(0).rand(3, 80, 80)]
    >>> shots = Setup.stack([draw_setup(photos, (32, 32), Dice(n), objects=1) for n in range(4)]).render()
    >>> shots.blur(shots.sharp).shape, shots[0].masks.shape
    (torch.Size([4, 3, 32, 32]), torch.Size([1, 32, 32]))
    """

    blurred: Tensor
    sharp: Tensor
    kernels: Tensor
    noise: Tensor
    masks: Tensor
    depth: Tensor
    object_kernels: Tensor
    object_weights: Tensor
    gamma: Tensor

    @property
    def blur(self) -> Field:
        """The blur at every pixel. Its kernels are the background's cells, and then the objects."""
        rows, columns = cell_weights(self.kernels.shape[1:3], spatial_shape(self.sharp), self.sharp)
        cells = (rows[:, None, :, None] * columns[:, None]).flatten(0, 1)
        mixing = torch.cat(
            [cells * (1 - self.object_weights.sum(1, keepdim=True)).clamp_min(0), self.object_weights], 1
        )
        return Field(
            torch.cat([self.kernels.flatten(1, 2), self.object_kernels], 1), mixing, gamma=self.gamma
        )

    def __getitem__(self, index: int) -> "Shot":
        one = Shots(*(values[index][None] for values in vars(self).values()))
        kernels = one.kernels[0]
        middle = kernels[kernels.shape[0] // 2, kernels.shape[1] // 2]
        return Shot(one.blurred[0], one.sharp[0], middle, kernels, float(one.noise), one)


@dataclass(frozen=True)
class Shot:
    """A simulated photo and its ground truth.

    Attributes
    ----------
    blurred, sharp : Tensor
        (C, H, W) from 0 to 1: the photo, and the scene through the same tone curve with no blur or noise.
    kernel, kernels : Tensor
        The background's blur: (s, s) in the photo's middle, and (rows, columns, s, s) over the frame.
    noise : float
        The white noise, in the mean of the channels, that would do as much harm as all that the camera added.
    batch : Shots
        The photo as a batch of one.

    Examples
    --------
    >>> from deblur_torch.simulate import Camera, Dice, Exposure
    >>> dice = Dice(0)
    >>> shot = Camera().shoot(dice.rand(3, 64, 64), Exposure.draw(dice, longest=9), dice)
    >>> round(float(shot.kernel.sum()), 3)
    1.0
    """

    blurred: Tensor
    sharp: Tensor
    kernel: Tensor
    kernels: Tensor
    noise: float
    batch: Shots | None = field(default=None, repr=False)

    @property
    def blur(self) -> Field:
        """The blur at every pixel, for a batch of one. It acts on light, and holds the camera's `gamma`."""
        return self._truth().blur

    @property
    def masks(self) -> Tensor:
        """(objects, H, W): the visible part of each object in `sharp`, from the back to the front."""
        return self._truth().masks[0]

    @property
    def depth(self) -> Tensor:
        """(1, H, W): the distance of what `sharp` shows, from 1 to 20. A flat scene lies at 1."""
        return self._truth().depth[0]

    def _truth(self) -> Shots:
        if self.batch is None:
            raise ValueError("only a shot that the simulator made has a field, masks and a depth")
        return self.batch


def cell_weights(grid: tuple[int, ...], shape: Shape, like: Tensor) -> tuple[Tensor, Tensor]:
    """(rows, H) and (columns, W): the bilinear weights of a grid's cells."""
    rows, columns = (
        blend_weights(torch.arange(side, device=like.device, dtype=like.dtype), side, count)
        for side, count in zip(shape, grid, strict=True)
    )
    return rows, columns
