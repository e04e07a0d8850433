"""Checks that need the simulated device, which takes over its process: test_devices.py runs this file."""

import pytest
import torch
from torch.nn import functional as F

from deblur_torch import build_method
from deblur_torch.correspondence.mapping import rescale
from deblur_torch.ops.groups import upload
from deblur_torch.priors.spectrum import SpectrumModel
from experiments.launches import LaunchCounter
from tests.scenes import shaken
from tests.simulated_gpu import simulated_device


def main():
    device = simulated_device()
    blurred, _, kernel = (part.to(device) for part in shaken("astronaut", 48, 7))

    with pytest.raises(RuntimeError, match="not Hermitian"):
        torch.fft.irfft2(torch.randn(8, 5, dtype=torch.cfloat).to(device))
    SpectrumModel(blurred, blurred[..., :1, :1] / 100, 32, (0.04, 1.0)).polish(kernel[None, None], 2, 0.1)

    wide = torch.rand(1, 1, 4, 6000).to(device)
    with pytest.raises(RuntimeError, match="shared memory"):
        F.interpolate(wide, (2, 100), mode="bicubic", antialias=True)
    assert (rescale(wide, (2, 100)).cpu() - 0.5).abs().max() < 0.2

    torch.use_deterministic_algorithms(True)
    with pytest.raises(RuntimeError, match="no deterministic implementation"):
        wide.median(-1)

    with LaunchCounter() as counter:
        torch.ones(3).to(device), torch.tensor([1.0, 2.0], device=device), blurred.cpu()
        upload(torch.ones(3), device)
    assert counter.syncs == 3, counter.syncs

    for name in ("l0", "michaeli", "michaeli_paper", "yu", "goldstein", "goldstein_paper"):
        fewer = {"retrieval.steps": 5} if "goldstein" in name else {}
        method = build_method(name, kernel_size=7, rounds=2, **fewer).to(device)
        with LaunchCounter() as counter:
            method(blurred)
        assert counter.syncs == 0, (name, counter.syncs)


if __name__ == "__main__":
    main()
