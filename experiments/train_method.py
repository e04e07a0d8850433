"""Train a blind method's weights by gradient descent, and test them on other photos. Needs no download.

python -m experiments.train_method --method michaeli --steps 60

The loss is the error of the picture that the estimated kernel gives.
"""

import argparse
import statistics
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils import parametrize

from deblur_torch import build_method, build_nonblind
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.kernels import centroid, shift_kernel
from deblur_torch.simulate import camera_shake, sample_photo, shake
from experiments.fit_weights import Positive
from experiments.markdown import print_row

NOISE, SIDE, BLUR, FRAME, BORDER = 0.01, 150, 11, 15, 12


class Example(NamedTuple):
    blurred: Tensor
    sharp: Tensor
    kernel: Tensor


def examples(names: tuple[str, ...], count: int, generator: torch.Generator) -> list[Example]:
    photos, made = [luminance(sample_photo(name)[None])[0] for name in names], []
    for index in range(count):
        photo, kernel = photos[index % len(photos)], camera_shake(BLUR, generator)
        top, left = (int(torch.randint(side - SIDE, (), generator=generator)) for side in photo.shape[1:])
        crop = photo[:, top : top + SIDE, left : left + SIDE]
        made.append(Example(*shake(crop, kernel, NOISE, generator), kernel))
    return made


def restored(method: nn.Module, solver: nn.Module, example: Example) -> Tensor:
    """A blind kernel is known only up to a shift, so it is first laid on the true one."""
    kernel = F.pad(method(example.blurred[None]), (2,) * 4)
    kernel = shift_kernel(kernel, centroid(example.kernel[None]) - centroid(kernel))
    return solver(example.blurred[None], kernel / kernel.sum(), NOISE)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--method", choices=("l0", "michaeli", "yu", "goldstein"), default="l0")
    parser.add_argument("--steps", type=int, default=60)
    arguments, generator = parser.parse_args(), torch.Generator().manual_seed(0)
    unseen = examples(("camera", "chelsea"), 16, generator)
    method = build_method(arguments.method, kernel_size=FRAME, noise=NOISE, differentiable=True)
    solver, names = build_nonblind("hyper_laplacian"), [name for name, _ in method.named_parameters()]
    owners = [(method.get_submodule(name.rpartition(".")[0]), name.rpartition(".")[2]) for name in names]
    for owner, name in owners:
        parametrize.register_parametrization(owner, name, Positive())

    @torch.no_grad()
    def report(label: str) -> None:
        weights = (" ".join(f"{value:.3g}" for value in getattr(*own).flatten().tolist()) for own in owners)
        scores = (aligned_psnr(restored(method, solver, own), own.sharp, BORDER) for own in unseen)
        print_row(label, *weights, statistics.mean(scores))

    print_row("", *names, "PSNR on other photos", heading=True)
    report("shipped")
    optimiser = torch.optim.Adam(method.parameters(), lr=0.06)
    for example in examples(("astronaut", "coffee"), arguments.steps, generator):
        optimiser.zero_grad()
        error = (restored(method, solver, example) - example.sharp)[:, BORDER:-BORDER, BORDER:-BORDER]
        error.square().mean().log().backward()
        nn.utils.clip_grad_norm_(method.parameters(), 0.3)  # a failed estimate has a wild gradient
        optimiser.step()
    report("trained")


if __name__ == "__main__":
    main()
