"""Solvers under the true field of a moving disc.

python -m experiments.fields                          # each solver's gain
python -m experiments.fields field 3162 15 wiener     # a model, a side, a trail and a solver: time and memory
"""

import resource
import sys
import time

import torch
from torch import Tensor

from deblur_torch import deconvolve
from deblur_torch.blur import Blur, Defocus, Field, Flow, Line
from deblur_torch.simulate import sample_photo

SOLVERS = "wiener hyper_laplacian tv_l1 sparse epll pnp richardson_lucy clipped learned auto"


def moving_disc(model: str, side: int, trail: int) -> Blur:
    """A disc, two thirds as wide as the frame, on a sharp background."""
    place = torch.arange(side) - side / 2
    inside = (torch.hypot(place[:, None], place) < side / 3).float()[None, None]
    if model == "field":
        kernels = Line(torch.tensor([trail, 0.5]), torch.tensor(30.0)).kernel
        return Field(kernels[None], torch.cat([inside, 1 - inside], 1))
    if model == "flow":
        return Flow(inside * trail * torch.tensor([0.6, 0.8]).view(1, 2, 1, 1))
    return Defocus(inside * (trail // 2))


def gain(sharp: Tensor, blur: Blur, solver: str) -> float:
    """In dB, under noise of 0.5%."""
    blurred = blur(sharp) + 0.005 * torch.randn(sharp.shape, generator=torch.Generator().manual_seed(0))
    errors = [(picture - sharp).square().mean() for picture in (blurred, deconvolve(blurred, blur, solver))]
    return float(10 * (errors[0] / errors[1]).log10())


def gains() -> None:
    photos = [
        sample_photo(name)[None, :, 60:220, 140:300] for name in ("astronaut", "camera", "chelsea", "coffee")
    ]
    for solver in SOLVERS.split():
        each = torch.tensor([gain(photo, moving_disc("field", 160, 15), solver) for photo in photos])
        print(f"{solver}: mean {each.mean():+.1f} dB, worst {each.min():+.1f}", flush=True)


def cost(model: str, side: int, trail: int, solver: str) -> None:
    sharp = sample_photo("camera").repeat(1, side // 512 + 1, side // 512 + 1)[None, :, :side, :side].clone()
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    decibels = gain(sharp, moving_disc(model, side, trail), solver)
    memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    print(
        f"{decibels:+.1f} dB, {time.process_time() - started:.1f} s of CPU, {memory:.0f} MiB more at the peak"
    )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        gains()
    else:
        cost(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
