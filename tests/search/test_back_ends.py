import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from deblur_torch import config
from deblur_torch.ops import Patches, SincResample
from experiments.launches import LaunchCounter
from tests.scenes import shaken


@pytest.fixture(params=config.options("search"))
def search(request):
    if request.param == "faiss":
        pytest.importorskip("faiss")
    return config.build(config.compose("search", request.param))


def true_distances(queries, pool, k):
    return np.sort(cdist(queries[0].cpu(), pool[0].cpu(), "sqeuclidean"), 1)[:, :k]


@pytest.mark.parametrize("k", [1, 4])
def test_matches_on_a_photo_are_nearly_the_best(search, k, device):
    image = shaken(side=96)[0].to(device)
    queries, pool = Patches(5, 3)(image), Patches(5)(SincResample(0.75)(image))
    found, best = search(queries, pool, k), true_distances(queries, pool, k)
    assert found.indices.device.type == device.type
    assert (found.indices.sort(-1).values.diff() > 0).all()
    tolerance = 1.001 if type(search).__name__ == "ExactSearch" else 1.2
    assert 0.999 <= found.distances.sqrt().mean().item() / np.sqrt(best).mean() < tolerance


@pytest.mark.parametrize(("count", "k"), [(1, 1), (3, 3), (10, 2), (700, 700), (700, 300)])
def test_tiny_pools_and_large_k_are_exact(search, count, k, device):
    vectors = torch.rand(1, count + 5, 4, generator=torch.Generator().manual_seed(0)).to(device)
    queries, pool = vectors[:, :5], vectors[:, 5:]
    np.testing.assert_allclose(
        search(queries, pool, k).distances[0].cpu(), true_distances(queries, pool, k), atol=1e-5
    )


@pytest.mark.parametrize("count", [2, 1001])
def test_a_constant_pool(search, count, device):
    found = search(torch.zeros(2, 7, 25, device=device), torch.ones(2, count, 25, device=device), 2)
    assert (found.distances == 25).all() and found.indices.min() >= 0
    assert (found.indices[..., 0] != found.indices[..., 1]).all()


def test_each_item_of_a_batch_has_its_own_pool(search, device):
    pool = torch.rand(2, 900, 6, generator=torch.Generator().manual_seed(0)).to(device)
    assert (search(pool[:, 100:200], pool).distances == 0).float().mean() > 0.97


def test_too_many_neighbours_is_an_error(search):
    with pytest.raises(ValueError, match="pool's size of 3"):
        search(torch.zeros(1, 2, 4), torch.zeros(1, 3, 4), 4)


def test_the_default_works_without_faiss():
    program = """
import sys; sys.modules["faiss"] = None
import torch, deblur_torch
image = torch.rand(40, 40)
print(deblur_torch.estimate_kernel(image, "michaeli", kernel_size=5, rounds=1).shape)
deblur_torch.estimate_kernel(image, "michaeli", kernel_size=5, rounds=1, search="faiss")
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=config.CONFIG_DIR.parent
    )
    assert "[5, 5]" in run.stdout and "search=faiss needs FAISS" in run.stderr


@pytest.mark.parametrize("name", ["tree", "faiss"])
def test_a_trained_index_serves_a_pool_that_has_changed_a_little(name):
    if name == "faiss":
        pytest.importorskip("faiss")
    search, generator = config.build(config.compose("search", name)), torch.Generator().manual_seed(0)
    first = torch.rand(2, 2000, 6, generator=generator)
    second = first + 0.003 * torch.randn(first.shape, generator=generator)
    with LaunchCounter() as fresh:
        earlier = search.index(first)
    with LaunchCounter() as again:
        index = search.reindex(second, earlier)
    assert (index(second, 1)[..., 0] == torch.arange(2000)).float().mean() > 0.95
    assert again.launches < fresh.launches / 2


@pytest.mark.parametrize("name", ["auto", "faiss", "tree"])
def test_a_class_has_the_defaults_of_its_config(name):
    def settings(search):
        return [
            {key: value for key, value in vars(part).items() if key[0] != "_"} for part in search.modules()
        ]

    built = config.build(config.compose("search", name))
    assert settings(type(built)()) == settings(built)
