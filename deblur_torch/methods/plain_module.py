"""A user's plain module from images to kernels, as a method."""

from torch import Tensor, nn

from ..pipeline.problem import Estimate, Problem
from ..randomness import evaluating
from .estimator import KernelEstimator


class PlainModule(KernelEstimator):
    def __init__(self, module: nn.Module, seed: int) -> None:
        super().__init__(seed=seed, differentiable=True)
        self.module = module

    def fit(self, problem: Problem) -> Estimate:
        image = problem.image
        with evaluating(self.module, self.seed, image.device):
            answer = self.module(image)
        if isinstance(answer, Tensor) and answer.ndim >= 2:
            kernels = answer.reshape(-1, *answer.shape[-2:])
            is_small = any(2 * kernels.shape[dim] <= image.shape[dim] for dim in (-2, -1))
            if is_small or bool(((kernels.sum((1, 2)) - 1).abs() < 0.1).all()):
                return Estimate(kernels)
        found = (
            f"a picture {tuple(answer.shape)}" if isinstance(answer, Tensor) else f"a {type(answer).__name__}"
        )
        raise ValueError(
            f"a plain module as the method must give kernels, and this one gives {found}: for a network from"
            ' image to image use method=network, or build_method("network", network=module)'
        )
