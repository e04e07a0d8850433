"""Minimising ½ xᵀA x − bᵀx for a batch of symmetric positive systems."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(tuple(range(1, left.ndim)), keepdim=True)


def _over_positive(top: Tensor, bottom: Tensor) -> Tensor:
    """top / bottom, or 0 where bottom is not positive."""
    return top / torch.threshold(bottom, 0.0, math.inf)


def conjugate_gradients(
    system: Operator,
    target: Tensor,
    start: Tensor | None,
    iterations: int,
    precondition: Operator | None = None,
) -> Tensor:
    """Solve A x = b for each item of the batch, from `start` or zero. One that has converged stands still."""
    solution = torch.zeros_like(target) if start is None else start
    residual = target if start is None else target - system(start)
    direction = residual if precondition is None else precondition(residual)
    energy = _dot(residual, direction)
    precision = torch.finfo(target.dtype)
    negligible = energy.detach() * precision.eps**2 + precision.tiny**0.5
    for remaining in reversed(range(iterations)):
        response, live = system(direction), energy * (energy > negligible)
        step = _over_positive(live, _dot(direction, response))
        solution = torch.addcmul(solution, step, direction)
        if remaining:
            residual = torch.addcmul(residual, step, response, value=-1)
            descent = residual if precondition is None else precondition(residual)
            energy = _dot(residual, descent)
            direction = torch.addcmul(descent, _over_positive(energy, live), direction)
    return solution


def projected_gradients(descend: Operator, start: Tensor, iterations: int) -> Tensor:
    """The minimum over x ≥ 0, by Nesterov's accelerated steps.

    `descend(x)` is a new tensor x + (b − A x) / L, where L bounds A's largest eigenvalue.
    """
    solution = ahead = start.clamp_min(0)
    for count in range(iterations):
        previous, solution = solution, descend(ahead).clamp_min_(0)
        ahead = torch.lerp(previous, solution, 1 + count / (count + 3))
    return solution
