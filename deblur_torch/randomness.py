"""Making users' code repeatable. Ours draws from its own generators, and needs none of this."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed the global generators of torch, NumPy and Python for a block, and then restore them."""
    generators = [torch.default_generator]
    if device is not None and device.type == "cuda" and torch.cuda.is_initialized():
        index = torch.cuda.current_device() if device.index is None else device.index
        generators.append(torch.cuda.default_generators[index])
    elif device is not None and device.type == "mps":
        generators.append(torch.mps._get_default_mps_generator())
    states = [generator.get_state() for generator in generators]
    numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        for generator in generators:
            generator.manual_seed(int(seed) % 2**63)
        np.random.seed(int(seed) % 2**32)  # noqa: NPY002
        random.seed(int(seed))
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            generator.set_state(state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


@contextmanager
def evaluating(module: nn.Module, seed: int, device: torch.device) -> Iterator[None]:
    """Run `module` in evaluation mode and under `seed`. Each layer then gets its own mode back."""
    modes = [(layer, layer.training) for layer in module.modules()]
    try:
        module.eval()
        with seeded(seed, device):
            yield
    finally:
        for layer, mode in modes:
            layer.training = mode
