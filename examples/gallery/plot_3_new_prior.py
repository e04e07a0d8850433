r"""
Write a new prior
=================

A prior is an image step: a module from a pyramid level and the loop's state to a latent image. The pyramid,
the kernel fit and the devices come with the loop. This one solves

.. math:: \min_x \|k * x - y\|^2 + \lambda \sum_p \min(|\nabla x|_p^2 / s^2, 1)

by half-quadratic splitting, for which it needs only the prior's proximal step.
"""

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn

import deblur_torch
from deblur_torch.methods import Level, State
from deblur_torch.simulate import camera_shake, sample_photo, shake
from deblur_torch.solvers.half_quadratic import split_gradients


class TruncatedQuadratic(nn.Module):
    def __init__(self, weight: float, scale: float) -> None:
        super().__init__()
        self.weight, self.scale = weight, scale

    def forward(self, level: Level, state: State) -> Tensor:
        weight = self.weight * 10 ** (1 - state.progress)  # only the strongest edges at first

        def proximal(down: Tensor, across: Tensor, penalty: Tensor) -> tuple[Tensor, Tensor]:
            is_edge = down**2 + across**2 > weight / penalty + self.scale**2
            keep = torch.where(is_edge, 1.0, penalty / (penalty + weight / self.scale**2))
            return keep * down, keep * across

        penalties = weight * 3 ** torch.arange(1, 11, device=level.blurred.device)
        system = level.wiener_system(state.kernel, level.gradient_power)
        return level.canvas.crop(split_gradients(system, level.padded, proximal, penalties))


# %%
# It takes the place of the l0 prior, and all else stays.

generator = torch.Generator().manual_seed(1)
kernels = {"true": camera_shake(17, generator)}
photo = shake(sample_photo("astronaut")[:, 30:290, 110:370], kernels["true"], 0.01, generator)[0]

kernels["l0"] = deblur_torch.estimate_kernel(photo, "l0", kernel_size=21)
prior = TruncatedQuadratic(weight=2e-3, scale=0.01)
kernels["ours"] = deblur_torch.estimate_kernel(photo, "l0", kernel_size=21, image_step=prior)

figure, panels = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for axes, (name, kernel) in zip(panels, kernels.items(), strict=True):
    axes.imshow(nn.functional.pad(kernel, [(21 - len(kernel)) // 2] * 4), cmap="gray")
    axes.set(title=name, xticks=[], yticks=[])
plt.show()
