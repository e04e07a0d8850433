import os
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch

from deblur_torch.allocator import keep_temporaries
from tests.detour import no_detour, send_calls_to
from tests.simulated_gpu import NAME as SIMULATED
from tests.simulated_gpu import simulated_device
from tests.traced_graphs import TracedGpu


def pytest_configure():
    keep_temporaries()


def pytest_addoption(parser):
    parser.addoption(
        "--device", default="cpu", help=f"where the suite computes: cpu, cuda, mps or {SIMULATED}"
    )


@pytest.fixture(scope="session")
def device(request):
    name = request.config.getoption("--device")
    if name != "cpu":
        # Some tests expect two runs to agree exactly, and CUDA's scatters would not.
        torch.use_deterministic_algorithms(True, warn_only=True)
    return simulated_device() if name == SIMULATED else torch.device(name)


@pytest.fixture(scope="module", autouse=True)
def detour(request, device):
    with pytest.MonkeyPatch.context() as patch:
        module = getattr(request.node, "obj", None)
        if device.type != "cpu" and module and not request.node.get_closest_marker("on_host"):
            send_calls_to(device, module, patch)
        yield


@pytest.fixture(autouse=True)
def single_test_on_host(request):
    with no_detour() if request.node.get_closest_marker("on_host") else nullcontext():
        yield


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
def fake_cuda(device):
    if device.type == SIMULATED:
        pytest.skip("the simulated device has taken the place of CUDA")
    if torch.version.cuda is None:
        pytest.skip("fake CUDA tensors need the CUDA build of torch")
    return torch.device("cuda", 0)


@pytest.fixture
def traced_gpu(monkeypatch):
    gpu = TracedGpu(monkeypatch)
    with gpu.in_use():
        yield gpu
