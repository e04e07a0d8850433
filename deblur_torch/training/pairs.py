"""Pairs of a blurred and a sharp picture, from the simulator or from a data set."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import Dataset

from ..config.checks import require_count
from ..evaluation.cases import Case
from ..simulate import Dice, draw_shot
from .loading import seed_for
from .trainee import Photos

_TRAIL = (4.0, 30.0)
_LENS_MARGIN = 4  # pixels that a soft lens adds on each side


class Pair(NamedTuple):
    """One case to learn from, or a batch of them.

    Attributes
    ----------
    blurred, sharp : Tensor
        (C, H, W), from 0 to 1.
    kernel : Tensor or None
        (s, s), where it is known.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.training import Pair
    >>> Pair(torch.zeros(3, 8, 8), torch.ones(3, 8, 8)).kernel is None
    True
    """

    blurred: Tensor
    sharp: Tensor
    kernel: Tensor | None = None


class SimulatedPairs(Dataset):
    """The camera simulator as a torch data set, whose items have one shape and so collate.

    Parameters
    ----------
    photos : sequence of Tensor
        Sharp photos (C, H, W), from 0 to 1 or in 8 bits.
    side, count : int
        Of the square pictures, and how many there are.
    seed : int
        An item depends on this and its index alone, whichever worker makes it.
    **kinds
        `scene`, `blur`, `camera` and `trail`, as for `simulate.draw_shot`.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.training import SimulatedPairs
    >>> pairs = SimulatedPairs([torch.ones(3, 80, 80) / 2], side=32, count=100, trail=(3, 9))
    >>> batch = next(iter(torch.utils.data.DataLoader(pairs, batch_size=4)))
    >>> batch.blurred.shape, batch.kernel.shape
    (torch.Size([4, 3, 32, 32]), torch.Size([4, 27, 27]))
    """

    def __init__(self, photos: Photos, side: int, count: int, seed: int = 0, **kinds: Any) -> None:
        require_count(side=side, count=count)
        self.photos, self.side, self.count, self.seed, self.kinds = photos, side, count, seed, kinds

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Pair:
        dice = Dice(seed_for(self.seed, f"pair {range(self.count)[index]}"))
        return simulated_pair(self.photos, self.side, dice, **self.kinds)


def simulated_pair(photos: Photos, side: int, dice: Dice, trail: Any = _TRAIL, **kinds: Any) -> Pair:
    """The kernel is the mean over the picture, in a frame that depends on the longest `trail` alone."""
    if not (isinstance(trail, Sequence) and len(trail) == 2 and 0 < trail[0] <= trail[1]):
        raise ValueError(f"trail must be [shortest,longest] in pixels, got {trail!r}")
    shot = draw_shot(photos, (side, side), dice, trail=(trail[0], trail[1]), **kinds)
    kernel, reach = shot.kernels.mean((0, 1)), math.ceil(trail[1]) + _LENS_MARGIN
    kernel = F.pad(kernel, (reach - kernel.shape[-1] // 2,) * 4)
    blurred, sharp = (picture.expand(3, -1, -1) for picture in (shot.blurred, shot.sharp))
    return Pair(blurred, sharp, kernel / kernel.sum())


class CasePairs(Sequence):
    """A benchmark's cases, each read when it is asked for."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases

    def __len__(self) -> int:
        return len(self.cases)

    def __getitem__(self, index: Any) -> Pair:
        sample = self.cases[index].load()
        return Pair(sample.blurred, sample.true_image, sample.kernel)
