"""FAISS's GPU branch with no GPU.

CPU tensors pose as the second GPU's, and CPU indexes with the GPU ones' limits stand in for those.
FAISS's own config classes and tensor wrappers, with their checks and stream handling, run as they are.
"""

import builtins
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import pytest
import torch

from deblur_torch import config
from deblur_torch.ops.groups import posing_as_gpu
from deblur_torch.search import faiss_search
from experiments.launches import LaunchCounter

pytestmark = pytest.mark.on_host

faiss = pytest.importorskip("faiss")

GPU, MOST = 1, 2048


def build(name):
    return config.build(config.compose("search", name))


def points(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


@pytest.fixture
def gpu(monkeypatch):
    if not hasattr(faiss, "GpuIndexIVFFlatConfig"):
        pytest.skip("needs faiss-gpu's config classes")
    faiss_search._faiss()
    state = SimpleNamespace(current=0, resources=[], searched=[])

    class Resources:
        def __init__(self):
            self.streams = {}
            state.resources.append(self)

        def setTempMemory(self, size):
            assert isinstance(size, int) and not self.streams

        def getDefaultStream(self, device):
            return self.streams.get(device)

        def setDefaultStream(self, device, stream):
            self.streams[device] = stream

    def on_gpu(index, resources, settings):
        assert isinstance(resources, Resources) and settings.device == GPU
        vars(index)["resources"] = resources

    class OnGpu:
        def getDevice(self):
            return GPU

        def getResources(self):
            return self.resources

        def _check_stream(self):
            assert self.resources.streams.get(GPU) is not None, "not on torch's stream of the index's GPU"

        def train_ex(self, *arguments):
            self._check_stream()
            super().train_ex(*arguments)

        def add_ex(self, *arguments):
            self._check_stream()
            assert self.is_trained
            super().add_ex(*arguments)

        def search_ex(self, count, queries, kind, k, *results):
            self._check_stream()
            assert k <= MOST and getattr(self, "nprobe", 1) <= MOST
            state.searched.append(type(self).__name__)
            super().search_ex(count, queries, kind, k, *results)

    class Flat(OnGpu, faiss.IndexFlatL2):
        def __init__(self, resources, dimensions, settings):
            assert isinstance(settings, faiss.GpuIndexFlatConfig)
            super().__init__(dimensions)
            on_gpu(self, resources, settings)

    class Lists(OnGpu, faiss.IndexIVFFlat):
        def __init__(self, resources, dimensions, lists, metric, settings):
            assert isinstance(settings, faiss.GpuIndexIVFFlatConfig)
            super().__init__(faiss.IndexFlatL2(dimensions), dimensions, lists, metric)
            on_gpu(self, resources, settings)

    @contextmanager
    def device_of(tensor):
        before, state.current = state.current, tensor.device.index
        yield
        state.current = before

    monkeypatch.setattr(faiss, "StandardGpuResources", Resources)
    monkeypatch.setattr(faiss, "GpuIndexFlatL2", Flat)
    monkeypatch.setattr(faiss, "GpuIndexIVFFlat", Lists)
    monkeypatch.setattr(faiss, "get_num_gpus", lambda: 2)
    monkeypatch.setattr(torch.cuda, "device_of", device_of)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: state.current)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda: SimpleNamespace(cuda_stream=8))
    monkeypatch.setattr(torch.Tensor, "is_cuda", True)
    monkeypatch.setattr(torch.Tensor, "device", torch.device("cpu", GPU))
    faiss_search._resources.cache_clear()
    yield state
    faiss_search._resources.cache_clear()


@pytest.mark.parametrize(("count", "kind"), [(50, "Flat"), (900, "Lists")])
def test_the_default_finds_each_vector_in_its_own_pool(gpu, count, kind):
    pool = points(2, count, 25)
    found = build("auto")(pool[:, ::3], pool)
    assert found.indices[..., 0].tolist() == [list(range(0, count, 3))] * 2
    assert gpu.searched == [kind] * 2 and len(gpu.resources) == 1


def test_short_lists_are_made_up_without_a_sync(gpu):
    pool = points(2, 700, 4)
    with posing_as_gpu(), LaunchCounter() as counter:
        found = build("faiss")(pool[:, :200], pool, 300)
    assert gpu.searched == ["Lists"] * 2 and counter.syncs == 0
    torch.testing.assert_close(
        found.distances, torch.cdist(pool[:, :200], pool).square().sort().values[..., :300]
    )


@pytest.mark.parametrize(("short", "distinct"), [(20, 200), (200, 70)])
def test_queries_beyond_the_share_that_is_redone_repeat_their_nearest(short, distinct, gpu, monkeypatch):
    def starved(*arguments):
        labels = search(*arguments)
        labels[:short, 2:] = -1
        return labels

    pool, search = points(1, 2000, 4), faiss_search._search
    monkeypatch.setattr(faiss_search, "_search", starved)
    with posing_as_gpu():
        found = build("faiss")(pool[:, :200], pool, 4).indices[0]
    assert found[:, 0].tolist() == list(range(200)) and found.min() >= 0
    assert sorted(len(set(row)) for row in found.tolist()) == [2] * (200 - distinct) + [4] * distinct


def test_more_neighbours_than_a_gpu_can_select_is_refused(gpu):
    pool = points(1, 2100, 4)
    with pytest.raises(ValueError, match="at most 2048"):
        build("faiss")(pool[:, :1], pool, MOST)


def test_the_real_classes_have_the_settings_that_the_stand_ins_take():
    if not hasattr(faiss, "GpuIndexIVFFlat"):
        pytest.skip("needs faiss-gpu")
    faiss_search._faiss()
    assert all(hasattr(faiss.GpuIndexIVFFlat, name) for name in ("cp", "nprobe"))
    for kind in (faiss.GpuIndexIVFFlat, faiss.GpuIndexFlatL2):
        assert all(getattr(kind, name).__name__.startswith("torch_") for name in ("train", "add", "search"))


@pytest.mark.parametrize("fault", [RuntimeError, OSError, ImportError])
def test_a_gpu_wheel_that_does_not_load_is_named_once_and_counts_as_no_gpu(monkeypatch, caplog, fault):
    real = builtins.__import__

    def broken(name, *arguments):
        if name == "faiss":
            raise fault("failed to load libcublas.so.12")
        return real(name, *arguments)

    monkeypatch.setattr(builtins, "__import__", broken)
    faiss_search._faiss.cache_clear()
    monkeypatch.setattr(faiss_search, "_loads", cache(faiss_search._loads.__wrapped__))
    assert not faiss_search.faiss_has_gpu() and not faiss_search.faiss_has_gpu()
    assert caplog.text.count("does not load (failed to load libcublas") == 1
    with pytest.raises(ValueError, match=r"libcublas.*search=tree"):
        build("faiss")(points(1, 1, 4), points(1, 9, 4))
