"""Seeded random draws, as plain numbers and as tensors."""

import math
from collections.abc import Sequence
from typing import TypeVar

import torch
from torch import Tensor

Item = TypeVar("Item")


class Dice:
    """Seeded random draws: the simulator's only source of randomness.

    Parameters
    ----------
    seed : int
        The same seed gives the same draws. No global state is touched.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice
    >>> Dice(3).uniform(0, 1) == Dice(3).uniform(0, 1)
    True
    """

    def __init__(self, seed: int = 0) -> None:
        self.generator = torch.Generator().manual_seed(seed)

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * float(self.rand(1))

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def chance(self, probability: float) -> bool:
        return self.uniform(0, 1) < probability

    def below(self, count: int) -> int:
        return int(torch.randint(count, (), generator=self.generator))

    def choice(self, items: Sequence[Item]) -> Item:
        return items[self.below(len(items))]

    def weighted(self, shares: Sequence[float]) -> int:
        return int(torch.multinomial(torch.tensor(shares), 1, generator=self.generator))

    def rand(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator)

    def randn(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator)
