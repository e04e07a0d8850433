"""The operators with their gradients, the solvers, the methods, and folders in batches."""

import contextlib
import io
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from deblur_torch import api, cli, ops
from deblur_torch.blur import Defocus, Field, Flow, Rotation
from deblur_torch.correspondence.mapping import rescale
from deblur_torch.simulate import Dice

from .comparison import Check, same_kernels, same_values

METHODS = ("auto", "learned", "l0", "michaeli", "yu", "goldstein", "hacohen")
SOLVERS = "wiener hyper_laplacian tv_l1 sparse epll learned pnp richardson_lucy clipped auto"
_SIZE = 21  # of the kernels' frames


def _raar(image: Tensor, kernel: Tensor) -> Tensor:
    """A few steps, since many amplify rounding."""
    magnitude = torch.fft.rfft2(kernel[None, None], s=(32, 32)).abs()
    phase = 2 * torch.pi * Dice(0).rand(1, 8, 32, 17).to(image)
    retrieve = ops.RAAR(steps=4, attraction=0.95, first_beta=0.75, last_beta=1.0, reduction_steps=0)
    return retrieve(magnitude, phase, size=kernel.shape[-1])


# Each takes an image and a kernel. The blurs that vary take their maps from the image.
OPERATORS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "convolution": ops.Convolution("reflect"),
    "sinc": lambda image, _: ops.SincResample(0.75)(image),
    "patches": lambda image, _: ops.Patches(5, 2)(image),
    "wiener": ops.WienerSolve(),
    "projection": lambda image, _: ops.Projection()(image, torch.linspace(-1, 1, 9).to(image)),
    "raar": _raar,
    "gradient": lambda image, _: ops.Gradient()(image),
    "edge_taper": ops.EdgeTaper(),
    "field": lambda image, kernel: Field(torch.stack([kernel, kernel.T])[None], image[:, :2])(image),
    "flow": lambda image, _: Flow(6 * image[:, :2] - 3)(image),
    "defocus": lambda image, _: Defocus(4 * image[:, :1])(image),
}


def operator_checks(kernel: Tensor) -> dict[str, Check]:
    def with_gradients(operator: Callable[[Tensor, Tensor], Tensor], image: Tensor) -> Tensor:
        """The result and its gradients, each scaled to a root mean square of 1."""
        inputs = [part.to(image).clone().requires_grad_() for part in (image, kernel)]
        result = operator(*inputs)
        gradients = torch.autograd.grad(result.square().sum(), inputs, allow_unused=True)
        parts = (part.flatten() for part in (result, *gradients) if part is not None)
        return torch.cat([(part / part.square().mean().sqrt())[:: 1 + len(part) // 999] for part in parts])

    return {
        f"operator {name}, with gradients": Check(partial(with_gradients, operator), same_values(40))
        for name, operator in OPERATORS.items()
    }


def solver_checks(kernel: Tensor) -> dict[str, Check]:
    def under_rotation(blurred: Tensor) -> Tensor:
        turns = torch.linspace(-1, 1, 9)[:, None] * torch.tensor([0.0, 0.005, 0.02])
        shape = blurred.shape[-2], blurred.shape[-1]
        return api.deconvolve(blurred, Rotation(torch.full((1, 9), 1 / 9), turns, 500.0, shape))

    def under_field(blurred: Tensor) -> Tensor:
        share = torch.linspace(0, 1, blurred.shape[-1]).expand(blurred.shape[-2:])
        return api.deconvolve(
            blurred, Field(torch.stack([kernel, kernel.T])[None], torch.stack([share, 1 - share])[None])
        )

    def under_autocast(blurred: Tensor) -> Tensor:
        with torch.autocast(blurred.device.type, enabled=blurred.is_cuda):
            return api.deconvolve(blurred, kernel, "wiener")

    def gradient(blurred: Tensor) -> Tensor:
        own = blurred.clone().requires_grad_()
        return torch.autograd.grad(api.deconvolve(own, kernel, "wiener").square().sum(), own)[0]

    rows: dict[str, Callable[[Tensor], Tensor]] = {
        **{
            f"nonblind={name}": partial(api.deconvolve, kernel=kernel, nonblind=name)
            for name in SOLVERS.split()
        },
        "a rotation": under_rotation,
        "a field": under_field,
        "autocast": under_autocast,
        "a gradient": gradient,
        "a letterbox": lambda blurred: api.deconvolve(F.pad(blurred, (0, 0, 20, 20)), kernel, "wiener"),
        "a large reduction": lambda blurred: rescale(blurred.repeat(1, 1, 8, 8), (8, 8)),
    }
    return {name: Check(work, same_values()) for name, work in rows.items()}


def method_checks(sharp: Tensor) -> dict[str, Check]:
    def kernel_by(method: str, blurred: Tensor, **settings: Any) -> Tensor:
        reference = sharp if method == "hacohen" else None
        return api.estimate(blurred, method, kernel_size=_SIZE, reference=reference, **settings).kernel

    rows: dict[str, Callable[[Tensor], Tensor]] = {
        **{f"method={name}": partial(kernel_by, name) for name in METHODS},
        "method=michaeli search=tree": partial(kernel_by, "michaeli", search="tree"),
        "method=l0 blur=rotation": partial(kernel_by, "l0", blur="rotation"),
        "method=l0, a batch of 4": lambda blurred: kernel_by("l0", _flipped(blurred)),
    }
    return {name: Check(work, same_kernels) for name, work in rows.items()}


def folder_checks() -> dict[str, Check]:
    return {
        f"batch: a folder of 4 by {method}": Check(
            partial(_folder_kernels, method), same_kernels, warms_up=False
        )
        for method in ("l0", "auto")
    }


def _folder_kernels(method: str, blurred: Tensor) -> Tensor:
    """Through the command."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("photos").mkdir()
        for number, photo in enumerate((255 * _flipped(blurred)).round().byte().cpu()):
            Image.fromarray(photo.permute(1, 2, 0).numpy()).save(f"photos/{number}.png")
        words = f"run.py input=photos output=out method={method} task.batch_size=4 device={blurred.device}"
        with mock.patch.object(sys, "argv", words.split()), contextlib.redirect_stdout(io.StringIO()):
            cli.main()
        kernels = [torch.from_numpy(np.load(f"out/{number}_kernel.npy")) for number in range(4)]
    side = max(max(kernel.shape) for kernel in kernels)
    return torch.stack(
        [F.pad(kernel, (0, side - kernel.shape[1], 0, side - len(kernel))) for kernel in kernels]
    )


def _flipped(image: Tensor) -> Tensor:
    return torch.cat([image, image.flip(2), image.flip(3), image.flip(2, 3)])
