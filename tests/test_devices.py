"""What can be proved about a GPU without one: no stray CPU tensor, and few waits on the host."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from deblur_torch import build_method, build_nonblind, config, deblur
from deblur_torch.blur import Grid, Rotation, Uniform
from deblur_torch.ops.groups import posing_as_gpu
from deblur_torch.pipeline.highlights import without_highlights
from deblur_torch.priors.spectrum import SpectrumModel
from experiments.launches import LaunchCounter
from tests.scenes import shaken

pytestmark = pytest.mark.on_host

SOLVERS = ["wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "learned", "clipped", "auto"]
# For one image, however many iterations run. docs/reference/devices.md says what each is for.
SYNC_BUDGET = {"l0": 0, "michaeli": 0, "yu": 0, "goldstein": 0, "hacohen": 40}
ROTATION_FIT_SYNCS = 16
DEFAULT_LAUNCHES = 30_000
# For a 48×48 image and a kernel of 9.
LAUNCH_BUDGET = {"l0": 6_500, "michaeli": 33_500, "yu": 26_500, "goldstein": 7_500}


@contextmanager
def as_on_a_gpu():
    """Counts on a GPU's branches, where a tensor that is made without `device=` has no values."""
    with posing_as_gpu(), torch.device("meta"), LaunchCounter() as counter:
        yield counter


@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_run_on_cuda_without_a_sync(name, fake_cuda):
    solver = build_nonblind(name)
    with FakeTensorMode(allow_non_fake_inputs=True):
        image, kernel = torch.rand(2, 3, 40, 48, device=fake_cuda), torch.rand(2, 5, 5, device=fake_cuda)
        assert solver(image, kernel).is_cuda


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("l0", {"image_step.iterations": 2, "kernel_step.iterations": 2}),
        ("l0", {"image_step.iterations": 2, "kernel_step": "gradient", "kernel_step.whitening": 1.0}),
        (
            "michaeli",
            {
                "kernel_step.iterations": 1,
                "kernel_step.non_negative_from": 2,
                "kernel_step.taps_per_side": 4,
                "search": "tree",
            },
        ),
        ("yu", {"image_step.iterations": 2, "image_step.sparse.learner.atoms": 6, "search": "tree"}),
    ],
)
def test_the_whole_loop_runs_on_cuda_without_a_sync(name, settings, fake_cuda):
    method = build_method(name, kernel_size=7, rounds=2, **{"pyramid.window": 32, **settings})
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert method(torch.rand(2, 3, 48, 56, device=fake_cuda)).is_cuda


def test_auto_s_spectral_steps_run_on_cuda_without_a_sync(fake_cuda):
    with FakeTensorMode():
        grey, kernels = torch.rand(1, 1, 64, 64, device=fake_cuda), torch.rand(1, 4, 5, 5, device=fake_cuda)
        model = SpectrumModel(without_highlights(grey, grey, 8), grey[..., :1, :1], 32, (0.04, 1.0))
        assert model.misfit(model.polish(kernels, 2, 0.3)).is_cuda


@pytest.mark.parametrize("name", SYNC_BUDGET)
def test_methods_make_no_tensor_on_the_default_device_and_keep_to_their_syncs(name):
    blurred, sharp, _ = shaken("astronaut", 96, 7, colour=True)
    method = build_method(name)
    with as_on_a_gpu() as counter:
        kernel = method(blurred, sharp if name == "hacohen" else None)
    assert kernel.is_cpu and kernel.shape[-1] > 1
    assert counter.syncs <= SYNC_BUDGET[name]


@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_make_no_tensor_on_the_default_device(name):
    blurred, _, kernel = shaken("astronaut", 48, 7, colour=True)
    solver = build_nonblind(name)
    with as_on_a_gpu() as counter:
        assert solver(blurred, kernel).is_cpu
    assert counter.syncs == 0


@pytest.mark.parametrize(("settings", "budget"), [({"stages.shapes": None}, 56), ({}, 80)])
def test_the_whole_default_keeps_to_its_syncs(settings, budget):
    """A line and a disc are fitted only if the kernel looks like one, and read their numbers back."""
    blurred = shaken("astronaut", 96, 7, colour=True)[0]
    method, solver = build_method(**{"decision.spare_sharp": False, **settings}), build_nonblind()
    model = config.build(config.compose("blur", "auto"))
    with as_on_a_gpu() as counter:
        result = deblur(blurred, method, solver, blur=model)
    assert result.blur.error is not None  # so the learned solver ran
    assert counter.syncs <= budget


def test_the_fit_of_a_rotation_keeps_to_its_syncs():
    """The default tries it only on larger photos."""
    blurred, _, kernel = shaken("astronaut", 64, 7)
    fit, problem = config.build(config.compose("blur", "rotation")), build_method("l0").prepare(blurred)
    with torch.no_grad(), as_on_a_gpu() as counter:
        assert fit(problem, kernel[None]).varies
    assert counter.syncs <= ROTATION_FIT_SYNCS


@pytest.mark.parametrize(("model", "syncs"), [("uniform", 1), ("grid", 1), ("rotation", 9)])
def test_the_default_solver_s_syncs_under_a_blur_as_the_default_method_gives_it(model, syncs):
    """A bare kernel takes another branch than a blur with a tone curve and an error."""
    blurred, _, kernel = shaken("astronaut", 48, 7, colour=True)
    rated = {"gamma": torch.tensor([2.2]), "error": torch.full((1, 1, 2, 2), 0.2)}
    turns = torch.linspace(-1, 1, 9)[:, None] * torch.tensor([0.01, 0.02, 0.05])
    blur = {
        "uniform": Uniform(kernel[None], **rated),
        "grid": Grid(kernel.expand(1, 2, 2, -1, -1), **rated),
        "rotation": Rotation(torch.full((1, 9), 1 / 9), turns, 120.0, (48, 48), **rated),
    }[model]
    solver, calls = build_nonblind(), []
    solver.learned.network.register_forward_hook(lambda *_: calls.append(1))
    with as_on_a_gpu() as counter:
        assert solver(blurred, blur).is_cpu
    assert calls and counter.syncs <= syncs


@pytest.mark.parametrize("neighbours", [1, 3])
def test_faiss_which_is_the_default_search_on_a_gpu_adds_no_sync(neighbours):
    pytest.importorskip("faiss")
    settings = {"search": "faiss", "image_step.prior.neighbours": neighbours}
    method, blurred = build_method("michaeli", kernel_size=7, rounds=2, **settings), shaken(side=64)[0]
    with as_on_a_gpu() as counter:
        method(blurred)
    assert counter.syncs == 0


def launches(method, images):
    with LaunchCounter() as counter:
        method(images)
    return counter.launches


@pytest.mark.parametrize("name", LAUNCH_BUDGET)
def test_a_batch_shares_its_launches(name):
    method = build_method(name, kernel_size=9)
    images = torch.cat([shaken("astronaut", 48, 7, seed=seed)[0] for seed in range(4)])
    alone = launches(method, images[:1])
    assert alone <= LAUNCH_BUDGET[name]
    assert launches(method, images) < 1.5 * alone


@pytest.mark.parametrize("name", ["l0", "goldstein"])
def test_copies_of_an_image_add_hardly_any_launches(name):
    method, image = build_method(name, kernel_size=7), shaken(side=48)[0]
    assert launches(method, image.repeat(3, 1, 1, 1)) < 1.2 * launches(method, image)


def test_the_default_keeps_to_its_launches():
    assert launches(build_method("auto"), shaken("astronaut", 96, 7)[0]) <= DEFAULT_LAUNCHES


def test_the_counter_sees_each_kind_of_sync():
    values = torch.arange(4.0)
    with LaunchCounter() as counter:
        values[0].item(), values.tolist(), bool(values[1]), values[values > 1]
    assert counter.syncs == 4


def test_a_device_that_refuses_what_cuda_does_and_counts_uploads():
    command = [sys.executable, "-m", "tests.on_simulated"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
