"""Training a network that predicts the blur at every pixel."""

from typing import Any

import torch
from torch import Tensor, nn

from ..config.checks import require_choice
from ..methods.field import predicted_blur
from ..ops.fourier import apply_filter, gradient_power
from ..ops.operator import without_autocast
from ..ops.tone import from_light, to_light
from ..simulate import Setup, Shots
from .engine import Engine
from .pair_trainee import PairTrainee
from .pairs import Pair

_PROBE_FLOOR = 0.01  # the probe's spectrum is flat for periods above about 60 px


class FieldTrainee(PairTrainee):
    """Train a network from images to blurs, for `method=field`. Validation measures the solver's picture.

    Parameters
    ----------
    network : Module
        As `FieldMethod` takes it.
    solver : Module
        Any deconvolver. It is not trained.
    target : {"field", "blurred", "sharp"}
        What the loss compares with. "field": the predicted and the true blur are applied to one random
        texture, so the two may be of different models. "blurred": the sharp picture is blurred by the
        prediction, which is a reblur loss. "sharp": the solver undoes the prediction. Only the simulator
        has true fields; the other two also take pairs.
    kernel_error : float
        As for `FieldMethod`.
    **shared
        As for `PairTrainee`.

    Examples
    --------
    >>> import tempfile
    >>> import torch
    >>> from deblur_torch import build_nonblind
    >>> from deblur_torch.training import FieldTrainee, train
    >>> pairs = [(sharp.roll(1, -1) / 2 + sharp / 2, sharp) for sharp in torch.rand(2, 3, 16, 16)]
    >>> settings = {"patch": 16, "steps": 2, "batch": 2, "learning_rate": 0.01, "validation_cases": 1}
    >>> trainee = FieldTrainee(torch.nn.Conv2d(3, 2, 1), build_nonblind("wiener"), "blurred", **settings)
    >>> list(train(trainee, pairs, tempfile.mkdtemp())[-1].validation)
    ['psnr', 'gain']
    """

    usage = "method=field method.weights={}"

    def __init__(
        self,
        network: nn.Module,
        solver: nn.Module,
        target: str = "field",
        kernel_error: float = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__(network, solver=solver, **shared)
        require_choice(("field", "blurred", "sharp"), target=target)
        if target == "field" and self.transform is not None:
            raise ValueError("a transform would not reach the field: with target=field it must be null")
        self.compares_with, self.deconvolver, self.kernel_error = target, solver, kernel_error

    def begin(self, engine: Engine) -> None:
        super().begin(engine)
        # Noise with a photo's 1/f spectrum, which has detail at every pixel.
        white = torch.randn(1, 3, self.patch, self.patch, generator=torch.Generator().manual_seed(0))
        probe = apply_filter(white, (gradient_power((self.patch,) * 2, white) + _PROBE_FLOOR).rsqrt())
        self.probe = (0.25 * probe / probe.std()).to(self.device)

    def prepare(self, batch: Pair | Setup) -> Any:
        if self.compares_with != "sharp" and self.transform is None and isinstance(batch, Setup):
            return batch.render()
        return super().prepare(batch)

    def predict(self, network: nn.Module, blurred: Tensor) -> Tensor:
        return self.deconvolver(blurred, predicted_blur(network, blurred, self.kernel_error))

    def loss(self, batch: Pair | Shots) -> Tensor:
        if self.compares_with == "sharp":
            return self.criterion(self.predict(self.network, batch.blurred), batch.sharp)
        blur = predicted_blur(self.network, batch.blurred)
        rim = self.patch // 8  # which the scene outside the patch reaches, so that the boundary matters
        inner = (..., slice(rim, self.patch - rim), slice(rim, self.patch - rim))
        with without_autocast(batch.sharp):
            if self.compares_with == "blurred":
                # Blur acts on linear light. The simulator knows its tone curve; for pairs the model may.
                known = batch.gamma if isinstance(batch, Shots) else blur.gamma
                gamma = 1.0 if known is None else known.view(-1, 1, 1, 1)
                reblurred = from_light(blur(to_light(batch.sharp, gamma)), gamma)
                return self.criterion(reblurred[inner], batch.blurred[inner])
            if not isinstance(batch, Shots):
                raise ValueError("pairs have no true field: try model.target=blurred or model.target=sharp")
            probe = self.probe.expand(len(batch.blurred), -1, -1, -1)
            return self.criterion(blur(probe)[inner], batch.blur(probe)[inner])
