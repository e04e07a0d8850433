"""What is drawn for a photo on the CPU, and its exposure on any device, a whole batch at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.blur import GridBlur
from ..ops.borders import Canvas
from ..ops.convolution import convolve, keep_sign
from ..ops.fourier import Shape, spatial_shape
from ..ops.resampling import scaled_shape
from .dice import Dice
from .optics import Optics
from .sensor import Sensor, SensorBatch, on_some
from .shots import Shots, cell_weights

GRID = (7, 7)  # of the background's kernels; odd, so that one cell lies in the middle
_CELLS = GRID[0] * GRID[1]
_FULL_COVERAGE = 1 / 3  # of the exposure


class Setup(NamedTuple):
    """All that is random in a batch of photos: scenes, paths, cameras and noise.

    `draw_setup` makes a batch of one on the CPU, and `stack` joins them. `render` then needs no random
    numbers, and about as many operations for any batch, on the device that the tensors were moved to.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, Setup, draw_setup
    >>> setups = [draw_setup([Dice(0).rand(3, 80, 80)], (32, 48), Dice(seed)) for seed in range(4)]
    >>> Setup.stack(setups).render().blurred.shape
    torch.Size([4, 3, 32, 48])
    """

    shape: Shape  # of the photos
    scenes: Tensor  # (B, 1 + objects, C, h, w): the background and the objects, with the blur's margin
    masks: Tensor  # (B, objects, h, w), from the back to the front
    optics: Optics  # of all the photos' kernels
    rows: Tensor  # (B, cells + objects): the row of `optics` for each cell of the background and each object
    varies: tuple[bool, ...]  # whether the background's cells differ
    sensors: tuple[Sensor, ...]
    grain: Tensor  # (B, C, h, w): unit noise on the sensors' pixels

    @classmethod
    def of(cls, scenes: Tensor, masks: Tensor, optics: Optics, sensor: Sensor, dice: Dice) -> "Setup":
        """One photo. `optics` has one row or a grid for the background, and then one for each object."""
        height, width = (side - optics.size + 1 for side in spatial_shape(scenes))
        cells, channels = len(optics.trails) - len(masks), scenes.shape[1]
        index = torch.cat([torch.arange(cells).expand(_CELLS), cells + torch.arange(len(masks))])
        sensor = replace(sensor, mosaic=sensor.mosaic and channels == 3)
        grain = dice.randn(1, channels, *scaled_shape((height, width), sensor.oversampling))
        return cls(
            (height, width), scenes[None], masks[None], optics, index[None], (cells > 1,), (sensor,), grain
        )

    @classmethod
    def stack(cls, setups: Sequence["Setup"]) -> "Setup":
        """Setups of one shape as one batch. Each photo stays the same, up to rounding."""
        if len(shapes := {setup.shape for setup in setups}) != 1:
            raise ValueError(f"a batch needs setups of one shape, got {sorted(shapes)}")
        _, scenes, masks, optics, index, varies, sensors, grain = zip(*setups, strict=True)
        channels = max(part.shape[1] for part in grain)
        starts = accumulate((len(part.trails) for part in optics), initial=0)
        return cls(
            setups[0].shape,
            _joined([part.expand(-1, -1, channels, -1, -1) for part in scenes], centred=2),
            _joined(masks, centred=2),
            Optics.joined(optics),
            _joined([part + start for part, start in zip(index, starts, strict=False)]),
            sum(varies, ()),
            sum(sensors, ()),
            _joined([part.expand(-1, channels, -1, -1) for part in grain], mode="replicate"),
        )

    def to(self, device: torch.device | str) -> "Setup":
        moved = {name: part.to(device) for name, part in self._asdict().items() if hasattr(part, "to")}
        return self._replace(**moved)

    def render(self) -> Shots:
        """Expose, record and process the photos."""
        sensors, kernels = SensorBatch(self.sensors, self.scenes.device), self.optics.kernels()[self.rows]
        light, coverage = self._exposed(sensors, kernels)
        blurred, noise = sensors.record(light, self.grain)
        cells = kernels[:, :_CELLS].unflatten(1, GRID) if any(self.varies) else kernels[:, None, :1]
        sharp, masks = sensors.toned(self.scene().clamp(0, 1)), _visible(self._inside(self.masks))
        # Only an object's own kernel brings its light to the pixels that it passes, so those take it early.
        weights = _visible((coverage / _FULL_COVERAGE).clamp_max(1))
        truth = masks, self._depth(masks), kernels[:, _CELLS:], weights, sensors["gamma"].flatten()
        return Shots(blurred, sharp, cells, noise, *truth)

    def scene(self) -> Tensor:
        """(B, C, H, W): the objects over the background, with values above 1 for lights that will clip."""
        image, *objects = self._inside(self.scenes).unbind(1)
        for layer, mask in zip(objects, self._inside(self.masks).unbind(1), strict=True):
            image = torch.lerp(image, layer, mask[:, None])
        return image

    def noiseless(self) -> Tensor:
        """(B, C, H, W): the photos through the blur and the tone curve alone."""
        sensors = SensorBatch(self.sensors, self.scenes.device)
        return sensors.developed(self._exposed(sensors, self.optics.kernels()[self.rows])[0])

    def _exposed(self, sensors: SensorBatch, kernels: Tensor) -> tuple[Tensor, Tensor]:
        """The light on the sensors, and (B, objects, H, W) the share of the exposure that each covers."""
        background, *objects = sensors.light(self.scenes.flatten(1, 2)).split(self.scenes.shape[2], 1)
        light, coverage = convolve(background, kernels[:, 0], "valid"), [self._inside(self.masks[:, :0])]
        light = on_some(self.varies, self._under_grid, light, background, kernels[:, :_CELLS])
        for number, layer in enumerate(objects):
            # An object's light and its opacity are blurred alike, so it hides and reveals what lies behind.
            mask = self.masks[:, number, None]
            moved = convolve(torch.cat([layer * mask, mask], 1), kernels[:, _CELLS + number], "valid")
            coverage.append(moved[:, -1:].clamp(0, 1))
            light = torch.addcmul(moved[:, :-1], 1 - coverage[-1], light)
        return light, torch.cat(coverage, 1)

    def _under_grid(self, _: Tensor, light: Tensor, kernels: Tensor) -> Tensor:
        blur = GridBlur(kernels.unflatten(1, GRID), Canvas(self.shape, spatial_shape(light)))
        return self._inside(keep_sign(blur(light), light, kernels))

    def _depth(self, masks: Tensor) -> Tensor:
        nearness = self.optics.inverse_depths[self.rows]
        rows, columns = cell_weights(GRID, self.shape, masks)
        background = rows.T @ nearness[:, :_CELLS].unflatten(1, GRID) @ columns
        objects = (masks * nearness[:, _CELLS:, None, None]).sum(1)
        return 1 / torch.addcmul(objects, 1 - masks.sum(1), background)[:, None]

    def _inside(self, images: Tensor) -> Tensor:
        margin = self.optics.size // 2
        return images[..., margin : margin + self.shape[0], margin : margin + self.shape[1]]


def _visible(opacities: Tensor) -> Tensor:
    """(B, objects, H, W): each layer's share of a pixel, behind the later layers."""
    visible = opacities.clone()
    for number in range(1, opacities.shape[1]):
        visible[:, :number] *= 1 - opacities[:, number, None]
    return visible


def _joined(batches: Sequence[Tensor], centred: int = 0, mode: str = "constant") -> Tensor:
    """As one batch of the largest shape. The last `centred` dimensions are padded on both sides."""
    largest = [max(sides) for sides in zip(*(batch.shape[1:] for batch in batches), strict=True)]

    def padded(batch: Tensor) -> Tensor:
        gaps = [full - side for full, side in zip(largest, batch.shape[1:], strict=True)][::-1]
        sides = [(gap // 2, gap // 2) if dim < centred else (0, gap) for dim, gap in enumerate(gaps)]
        return F.pad(batch, sum(sides, ()), mode) if any(gaps) else batch

    return torch.cat([padded(batch) for batch in batches])
