"""Fit a solver's weights by gradient descent through the unrolled solver, and test on other photos.

python -m experiments.fit_weights

Needs no download.
"""

import statistics

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from deblur_torch import build_nonblind
from deblur_torch.ops.colour import luminance
from deblur_torch.simulate import camera_shake, sample_photo, shake
from experiments.markdown import print_row

Example = tuple[Tensor, Tensor, Tensor]
NOISE, SIDE, STEPS = 0.01, 160, 80


class Positive(nn.Module):
    """Descent on a weight's logarithm keeps it positive and makes steps relative."""

    def forward(self, logarithm: Tensor) -> Tensor:
        return logarithm.exp()

    def right_inverse(self, weight: Tensor) -> Tensor:
        return weight.log()


def examples(names: tuple[str, ...], generator: torch.Generator) -> list[Example]:
    made = []
    for name in names:
        photo = luminance(sample_photo(name)[None])[0]
        for corner, size in ((20, 11), (70, 15), (120, 21)):
            kernel = camera_shake(size, generator)
            crop = photo[:, corner : corner + SIDE, 2 * corner : 2 * corner + SIDE]
            made.append((*shake(crop, kernel, NOISE, generator), kernel))
    return made


def loss(solver: nn.Module, example: Example) -> Tensor:
    """Minus the PSNR, away from the border."""
    blurred, sharp, kernel = example
    return 10 * (solver(blurred[None], kernel, NOISE)[0] - sharp)[:, 12:-12, 12:-12].square().mean().log10()


def main() -> None:
    generator = torch.Generator().manual_seed(0)
    seen, unseen = (
        examples(("astronaut", "coffee"), generator),
        examples(("camera", "chelsea", "rocket"), generator),
    )
    solver = build_nonblind("hyper_laplacian", prior_weight=1e-3, first_penalty=0.5, penalty_growth=2.83)
    names = [name for name, _ in solver.requires_grad_().named_parameters()]
    for name in names:
        parametrize.register_parametrization(solver, name, Positive())

    @torch.no_grad()
    def report(label: str) -> None:
        scores = (
            -statistics.mean(float(loss(solver, example)) for example in part) for part in (seen, unseen)
        )
        print_row(label, *(f"{float(getattr(solver, name)):.3g}" for name in names), *scores)

    print_row("", *names, "PSNR, fitted on", "PSNR, unseen", heading=True)
    report("start")
    optimiser = torch.optim.Adam(solver.parameters(), lr=0.1)
    for step in range(STEPS):
        optimiser.zero_grad()
        loss(solver, seen[step % len(seen)]).backward()
        optimiser.step()
    report("fitted")


if __name__ == "__main__":
    main()
