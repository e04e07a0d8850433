r"""
Write a whole method
====================

A method subclasses ``KernelEstimator`` and writes ``fit``. This one trains a small network :math:`f` and a
kernel :math:`k` on the blurred photo :math:`y` alone, in the manner of SelfDeblur (Ren et al. 2020):

.. math:: \min_{f, k} \|k * x - y\|^2 + \lambda \|\nabla x\|_1, \qquad x = x_0 + f(x_0)

To take seconds on a CPU, it starts from the kernel of ``l0`` and its Wiener result :math:`x_0`. It returns
its picture beside its kernel, so no solver follows.

.. literalinclude:: /../examples/gallery/conf/method/self_supervised.yaml
   :caption: conf/method/self_supervised.yaml

With that file it runs on photos, in sweeps and in benchmarks, where ``picture`` scores its own picture:

.. code-block:: bash

    PYTHONPATH=examples/gallery python run.py --config-dir examples/gallery/conf \
        task=benchmark method=self_supervised 'task.protocols=[sparse,picture]'
"""

from typing import Any

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn

import deblur_torch
from deblur_torch.methods import Estimate, KernelEstimator, Problem
from deblur_torch.simulate import camera_shake, sample_photo, shake


class SelfSupervised(KernelEstimator):
    def __init__(self, width: int, steps: int, prior_weight: float, **shared: Any) -> None:
        super().__init__(**shared)
        self.width, self.steps, self.prior_weight = width, steps, prior_weight

    def fit(self, problem: Problem) -> Estimate:
        start = deblur_torch.deblur(problem.image, "l0", "wiener", kernel_size=problem.kernel_size)
        kernels, images = zip(*map(self.optimise, problem.image, start.image, start.kernel), strict=True)
        return Estimate(torch.stack(kernels), image=torch.stack(images))

    @torch.enable_grad()  # gradients are off while a method runs
    def optimise(self, blurred: Tensor, first: Tensor, kernel: Tensor) -> tuple[Tensor, Tensor]:
        """One photo, with its channels as the batch. The run's seed gives the layers their first weights."""
        first, reach = first[:, None], len(kernel) // 2
        seen = nn.functional.pad(blurred[:, None], [-reach] * 4)  # where the whole kernel lies in the frame
        detail = 10 * (first - nn.functional.avg_pool2d(first, 5, 1, 2, count_include_pad=False))
        network = nn.Sequential(
            nn.Conv2d(1, self.width, 5, padding=2, padding_mode="replicate"),
            nn.GELU(),
            nn.Conv2d(self.width, self.width, 3, padding=1, padding_mode="replicate"),
            nn.GELU(),
            nn.Conv2d(self.width, 1, 1),
        ).to(first)
        logits = (kernel + 1e-5).log().flatten().requires_grad_()
        optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
        optimiser.add_param_group({"params": logits, "lr": 1e-3})
        for _ in range(self.steps):
            image, kernel = first + 0.03 * network(detail), logits.softmax(0).view_as(kernel)
            residual = nn.functional.conv2d(image, kernel.flip(0, 1)[None, None]) - seen
            variation = image.diff(dim=2).abs().mean() + image.diff(dim=3).abs().mean()
            optimiser.zero_grad()
            (residual.square().mean() + self.prior_weight * variation).backward()
            optimiser.step()
        return kernel, image[:, 0]


# %%
# In Python, hand it to ``deblur``.

if __name__ == "__main__":
    generator = torch.Generator().manual_seed(1)
    photo = shake(sample_photo("camera")[:, 80:220, 170:310], camera_shake(11, generator), 0.01, generator)[0]
    result = deblur_torch.deblur(
        photo, SelfSupervised(width=16, steps=150, prior_weight=2e-3, kernel_size=13)
    )

    figure, panels = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
    shown = {"blurred": photo[0], "its picture": result.image[0].clamp(0, 1), "its kernel": result.kernel}
    for axes, (name, picture) in zip(panels, shown.items(), strict=True):
        axes.imshow(picture, cmap="gray")
        axes.set(title=name, xticks=[], yticks=[])
    plt.show()
