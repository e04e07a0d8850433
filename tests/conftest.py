import os
from pathlib import Path

import pytest
import torch


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="the device that the suite runs on: cpu, cuda or mps")


@pytest.fixture(scope="session")
def device(request):
    return torch.device(request.config.getoption("--device"))


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("DEBLUR_TORCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DEBLUR_TORCH_DATA to a folder of public data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def device64(device):
    if device.type == "mps":
        pytest.skip("MPS has no float64")
    return device


@pytest.fixture(scope="session")
def fake_cuda():
    if torch.version.cuda is None:
        pytest.skip("fake CUDA tensors need the CUDA build of torch")
    return torch.device("cuda", 0)
