"""The simulator, and a few steps of every model, with mixed precision and a resume."""

import contextlib
import tempfile
from functools import cache, partial
from typing import Any
from unittest import mock

import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from torch import Tensor

from deblur_torch import config
from deblur_torch.randomness import seeded
from deblur_torch.simulate import Dice, Setup, draw_setup, sample_photo
from deblur_torch.training import Report, estimator, train
from deblur_torch.training.engine import PRECISIONS

from .comparison import Check, same_values

_PHOTOS = ("astronaut", "chelsea", "coffee")
_FINE_TUNED = "learning_rate=1e-4 validation_cases=1"
# Each model's settings, and how far a checkpoint's loss may lie from the CPU's. Most losses are logarithms.
MODELS = {
    "network": ("steps=6 batch=4 patch=64 validation_cases=2", 0.005),
    "field": ("steps=4 batch=2 patch=64 validation_cases=1 network.width=8", 0.1),
    "method": ("steps=2 batch=2 patch=64 validation_cases=1 simulator.trail=[3,7]", 0.3),
    "solver": (f"steps=6 batch=1 start=solver {_FINE_TUNED}", 0.3),
    "estimator": (f"steps=2 start=estimator {_FINE_TUNED}", 0.5),
    "judge": (f"steps=2 batch=1 rivals=3 start=judge {_FINE_TUNED}", 0.5),
    "detector": (f"steps=4 batch=4 start=detector {_FINE_TUNED}", 0.05),
    "mixture": ("steps=4 batch=5000 components=8", 1.0),
}
_MIXED = ("network",)
_METHOD = ("method=learned", "method.differentiable=true", "kernel_size=11")  # that `model=method` trains


def simulator_checks() -> dict[str, Check]:
    """A device's JPEG codec is not the CPU's, so only the first row agrees up to rounding."""

    @cache
    def drawn(**kinds: Any) -> Setup:
        return Setup.stack([draw_setup(_photos(), (96, 96), Dice(seed), **kinds) for seed in range(16)])

    def rendered(like: Tensor, **kinds: Any) -> Tensor:
        return drawn(**kinds).to(like.device).render().blurred

    def check(decibels: float, **kinds: Any) -> Check:
        return Check(partial(rendered, **kinds), same_values(decibels), prepare=partial(drawn, **kinds))

    return {
        "simulator: 16 shots with objects and depth": check(50, camera="laboratory", objects=2, depth=True),
        "simulator: 16 shots through every camera": check(40),
    }


def training_checks() -> dict[str, Check]:
    return {
        f"train model={name} in {precision}, resumed": _training_check(name, precision)
        for name in MODELS
        for precision in (PRECISIONS if name in _MIXED else ["float32"])
    }


def _training_check(name: str, precision: str) -> Check:
    """The first run, on the CPU, is whole and in float32. The next is stopped half-way, and goes on."""
    runs = iter([("float32", False), (precision, True)])

    def judge(found: Tensor, expected: Tensor, _: object) -> tuple[str, bool]:
        gap = float((found - expected).abs().max())
        return f"loss {found[-1]:.4f}, and {expected[-1]:.4f} on the CPU", gap <= MODELS[name][1]

    return Check(lambda like: _losses(name, like.device, *next(runs)), judge, warms_up=False)


def _losses(name: str, device: torch.device, precision: str, is_stopped: bool) -> Tensor:
    """At the two checkpoints."""
    words = ["task=train", f"model={name}", *_METHOD, *(f"model.{word}" for word in MODELS[name][0].split())]
    with initialize_config_dir(str(config.CONFIG_DIR), version_base=None):
        settings: Any = OmegaConf.to_container(compose("config", words).model, resolve=True)
    stem, half, steps = settings.pop("name"), settings["steps"] // 2, list[int]()

    def watch(report: Report) -> None:
        steps.append(report.step)
        if is_stopped and report.step == half:
            raise InterruptedError

    one_kind: Any = mock.patch.object(estimator, "VALIDATION_KINDS", {"loops": {}})
    with tempfile.TemporaryDirectory() as folder, one_kind:
        options: Any = {"name": stem, "device": device, "precision": precision, "checkpoint_every": half}
        for _ in range(1 + is_stopped):
            with seeded(0):
                trainee = config.build(OmegaConf.create(settings))
            with contextlib.suppress(InterruptedError):
                history = train(trainee, _photos(), folder, callback=watch, **options)
    if steps != list(range(1, 2 * half + 1)):
        raise RuntimeError(f"the run did not go on from its checkpoint: it took the steps {steps}")
    return torch.tensor([report.loss for report in history])


@cache
def _photos() -> list[Tensor]:
    return [(255 * sample_photo(name)).round().byte() for name in _PHOTOS]
