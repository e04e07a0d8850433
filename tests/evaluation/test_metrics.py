import shutil
import sys
from pathlib import Path

import pytest
import torch
from scipy import signal
from skimage.metrics import structural_similarity
from torch.nn import functional as F

from deblur_torch import config
from deblur_torch.evaluation.cost import measure_cost
from deblur_torch.evaluation.datasets import synthetic_cases
from deblur_torch.evaluation.metrics import Scorer, kernel_similarity, register, ssim
from deblur_torch.ops.kernels import trim


@pytest.fixture(scope="module")
def sample():
    return synthetic_cases(["camera"], 1, 11, 0.01, 96, 0)[0].load()


def test_ssim_agrees_with_scikit_image(sample):
    images = sample.blurred[0].numpy(), sample.sharp[0].numpy()
    expected = structural_similarity(
        *images, data_range=1, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(sample.blurred, sample.sharp) == pytest.approx(expected, abs=1e-3)


def test_similarity_agrees_with_scipy(sample):
    other = torch.rand(5, 9, generator=torch.Generator().manual_seed(0))
    expected = signal.correlate2d(other / other.norm(), sample.kernel / sample.kernel.norm()).max()
    assert kernel_similarity(other, sample.kernel) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("margins", [(0, 0, 0, 0), (20, 0, 1, 7), (0, 3, 16, 0)])
def test_registering_undoes_any_shift(sample, margins):
    assert register(F.pad(sample.kernel, margins), sample.kernel).equal(trim(sample.kernel))


def test_the_ratio_forgives_a_shift_but_not_a_wrong_kernel(sample, device):
    scorer = Scorer(config.compose("nonblind", "levin"), device, None)
    blurred, sharp, truth = (tensor.to(device) for tensor in (sample.blurred, sample.sharp, sample.kernel))

    def ratio(kernel):
        return scorer(blurred, sharp, kernel, truth, 10).figures["ratio"]

    assert ratio(F.pad(truth, (18, 0, 0, 14))) == pytest.approx(1, abs=1e-4)
    assert ratio(truth.flip(0, 1)) > 2 and ratio(truth.new_ones(1, 1)) > 2


def test_the_true_kernels_error_is_cached_by_all_that_it_depends_on(sample, tmp_path):
    def solves(sharp=sample.sharp, border=10, **settings):
        scorer, calls = (
            Scorer(config.compose("nonblind", "wiener", settings), torch.device("cpu"), tmp_path),
            [],
        )
        scorer.solver.register_forward_hook(lambda *_: calls.append(1))
        figures = scorer(sample.blurred, sharp, sample.kernel, sample.kernel, border).figures
        assert figures["ratio"] == pytest.approx(1)
        return len(calls)

    assert [solves(), solves()] == [2, 1]
    assert [solves(border=8), solves(sharp=0.9 * sample.sharp), solves(noise=0.05)] == [2, 2, 2]
    for file in tmp_path.iterdir():
        file.write_text("")
    assert solves() == 2


def test_peak_memory_sees_what_was_freed_again(device):
    with measure_cost(device) as idle:
        pass
    with measure_cost(device) as busy:
        torch.ones(2**28, device=device).sum()  # more than the allocator keeps of freed memory
    if sys.platform != "linux":
        pytest.skip("only Linux can restart a process's peak")
    assert busy["peak_mib"] - idle["peak_mib"] == pytest.approx(1024, rel=0.15)


def test_the_cache_knows_weights_by_their_content(tmp_path):
    identities = []
    for name in ("mixture", "mixture_small"):
        shutil.copy(Path(config.__file__).parents[1] / "weights" / f"{name}.safetensors", tmp_path / "own")
        solver = config.compose("nonblind", "epll", {"mixture.path": str(tmp_path / "own")})
        identities.append(Scorer(solver, torch.device("cpu"), None).identity)
    assert identities[0] != identities[1]
