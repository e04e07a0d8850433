"""Pairs of a blurred and a sharp picture, from the simulator or from a data set."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ..config.checks import require_count
from ..evaluation.cases import Case
from ..ops.kernels import normalise, pad_to
from ..simulate import Dice, Setup, draw_setup
from .loading import seed_for
from .trainee import Photos

TRAIL = (4.0, 30.0)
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
        setup = draw_setup(self.photos, (self.side, self.side), dice, **self.kinds)
        return Pair._make(part[0] for part in rendered(setup, self.kinds.get("trail", TRAIL)[1]))


def rendered(setup: Setup, longest: float | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """As a batched `Pair`. A kernel is the mean over the picture, in a frame that `longest` may fix."""
    shots = setup.render()
    kernels = shots.kernels.mean((1, 2))
    if longest is not None:
        kernels = normalise(pad_to(kernels, (2 * (math.ceil(longest) + _LENS_MARGIN) + 1,) * 2))
    return shots.blurred.expand(-1, 3, -1, -1), shots.sharp.expand(-1, 3, -1, -1), kernels


def holds_photos(data: Sequence[Any]) -> bool:
    """Whether the data is sharp photos, and not pairs."""
    return not isinstance(data, CasePairs) and isinstance(data[0], Tensor)


def shuffled_index(number: int, count: int, seed: int) -> int:
    """The item for a run's `number`-th case: each epoch has all `count` once, in its own order."""
    epoch, place = divmod(number, count)
    return _permutation(count, seed_for(seed, f"epoch {epoch}"))[place]


@lru_cache(maxsize=2)
def _permutation(count: int, seed: int) -> list[int]:
    return torch.randperm(count, generator=torch.Generator().manual_seed(seed)).tolist()


def pair_at(data: Sequence[Any], index: int, side: int, needs_kernel: bool = False) -> Pair:
    """An item of a data set, checked to be at least `side` wide, as RGB floats."""
    item, name = data[index], data.cases[index].name if isinstance(data, CasePairs) else f"pair {index}"
    if not isinstance(item, tuple | list) or not all(map(torch.is_tensor, item[:2])):
        raise ValueError(f"{name} must be tensors (blurred, sharp), got a {type(item).__name__}")
    pair, shapes = Pair(*item), [tuple(picture.shape) for picture in item[:2]]
    if any(len(shape) != 3 or shape[0] not in (1, 3) or shape[1:] != shapes[0][1:] for shape in shapes):
        raise ValueError(f"{name} must be two grey or RGB pictures (C, H, W) of one size, got {shapes}")
    if min(shapes[0][1:]) < side:
        raise ValueError(
            f"{name} is {shapes[0][2]}×{shapes[0][1]}, smaller than the {side}×{side} that a case takes"
        )
    if needs_kernel and pair.kernel is None:
        raise ValueError(f"{name} has no true kernel: try model.target=sharp model/loss=l1")
    blurred, sharp = (part / 255 if part.dtype == torch.uint8 else part.float() for part in pair[:2])
    return Pair(blurred.expand(3, -1, -1), sharp.expand(3, -1, -1), pair.kernel)


class CasePairs(Sequence):
    """A benchmark's cases, each read when it is asked for."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases

    def __len__(self) -> int:
        return len(self.cases)

    def __getitem__(self, index: Any) -> Pair:
        sample = self.cases[index].load()
        return Pair(sample.blurred, sample.true_image, sample.kernel)
