import numpy as np
import pytest
import torch
from scipy import ndimage
from torch.nn import functional as F

from deblur_torch import build_method, estimate_kernel
from deblur_torch.methods import Level, State
from deblur_torch.methods.yu.mask import EdgeMask
from deblur_torch.ops import EdgeTaper
from deblur_torch.ops.kernels import delta_kernel
from deblur_torch.simulate import camera_shake, sample_photo, shake
from tests.scenes import assert_recovers


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def shaken(size=13, side=192, noise=0.005):
    photo = F.interpolate(sample_photo("camera")[None], side, mode="area")[0]
    kernel = camera_shake(size, seeded(1))
    return *shake(photo, kernel, noise, seeded()), kernel


def level_of(blurred, size):
    return Level(
        blurred,
        blurred.new_full((len(blurred), 1, 1, 1), 0.005),
        size,
        1.0,
        blurred.new_zeros(len(blurred), 2),
    )


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("yu", {}),
        ("yu", {"image_step": "l0"}),
        ("l0", {"kernel_step": "yu"}),
        # This kernel step selects no edges, so the image step must do all the sharpening.
        ("yu", {"kernel_step": "gradient", "image_step.non_local_weight": 0.2}),
        ("l0", {"image_step": "yu", "kernel_step": "gradient", "image_step.non_local_weight": 0.2}),
    ],
)
def test_finds_a_camera_shake_with_its_own_steps_or_another_method_s(device, method, settings):
    blurred, _, truth = shaken()
    kernel = estimate_kernel(blurred.to(device), method, kernel_size=19, **settings)
    assert_recovers(kernel, truth)


def test_a_blank_image_shows_no_blur(device):
    assert estimate_kernel(torch.full((32, 32), 0.5, device=device), "yu", kernel_size=9).max() == 1


def test_the_light_pieces_of_a_long_trail_are_kept(device):
    truth = torch.zeros(101, 101)
    truth[50, 50], truth[10, 10] = 0.1, 0.012
    truth[50, 51:60] = 0.888 / 9
    sharp = torch.rand(1, 500, 500, generator=seeded())
    blurred, sharp = (image[None].to(device) for image in shake(sharp, truth, 0, seeded()))
    step = build_method("yu", kernel_step={"mask.share": 1, "inertia": 0, "edges_per_side": 300}).kernel_step
    kernel = step(level_of(blurred, 101), State(sharp, delta_kernel(101, sharp), seeded()))
    assert kernel[0, 10, 10].item() == pytest.approx(0.012, rel=0.25)


def test_the_paper_s_kernel_step_is_equation_13(device64):
    blurred, sharp, _ = (part.to(device64, torch.float64) for part in shaken(7, 64))
    step = build_method("yu_paper", kernel_step={"least_tap": 0, "least_island": 0}).kernel_step
    level, state = level_of(blurred[None], 7), State(sharp[None], delta_kernel(7, sharp), seeded())
    y = blurred[0].cpu().numpy()
    fields = (
        step.salient_gradients(level, state)[0].cpu().numpy(),
        [np.diff(y, axis=axis, append=y.take([-1], axis)) for axis in (0, 1)],
    )
    edges, gradients = (
        np.fft.fft2(field * level.taper.cpu().numpy(), level.canvas.shape) for field in fields
    )
    counted = float(level.taper.square().sum())
    whole = np.fft.ifft2((edges.conj() * gradients).sum(0) / ((abs(edges) ** 2).sum(0) + 3e-4 * counted))
    expected = np.roll(whole.real, (3, 3), (0, 1))[:7, :7].clip(0)
    np.testing.assert_allclose(step(level, state)[0].cpu(), expected / expected.sum(), atol=1e-9)


def test_the_threshold_decays_and_the_mask_bounds_what_it_lets_in(device):
    sharp = shaken(7, 128)[1][None].to(device)
    step = build_method("yu_paper", kernel_step={"mask.share": 0.2, "footprint": 1}).kernel_step
    level, state = level_of(sharp, 7), State(sharp, delta_kernel(7, sharp), seeded())
    lengths = {}
    for state.round in (0, 5, 200):
        length = step.salient_gradients(level, state).square().sum(1).sqrt()
        lengths[state.round] = length[length > 0]
    assert (lengths[0].min() / lengths[5].min()).item() == pytest.approx(1.1**5, rel=0.02)
    assert len(lengths[200]) == pytest.approx(0.2 * sharp.numel(), abs=2)
    chosen = step.mask.of_latent(level, state).pixels[0].cpu()
    centres = np.isin(np.arange(sharp.numel()), chosen).reshape(sharp.shape[-2:])
    step.footprint = 5
    used = step.salient_gradients(level, state).abs().sum(1)[0].cpu().numpy() > 0
    patches = ndimage.binary_dilation(centres, np.ones((5, 5)))
    assert not (used & ~patches).any() and used.sum() > 0.98 * patches.sum()


def test_the_paper_s_image_step_solves_equation_18(device64):
    blurred, _, truth = (part.to(device64, torch.float64)[None] for part in shaken(5, 28))
    step = build_method("yu_paper", image_step={"iterations": 400}).image_step
    level, state = level_of(blurred, 5), State(blurred, truth, seeded())
    x = step(level, state)[0, 0].cpu().numpy()

    edges, y, h = step.mask.of_latent(level, state), blurred[0, 0].cpu().numpy(), truth[0].cpu().numpy()
    centres = np.clip(np.divmod(edges.pixels[0].cpu().numpy(), 24), 2, 21).T
    windows = [np.s_[i - 2 : i + 3, j - 2 : j + 3] for i, j in centres]
    patches = torch.tensor(np.stack([y[window].ravel() for window in windows]), device=device64)[None]
    targets = (
        step.sparse(patches, state.memory["dictionary"]),
        step.non_local(patches, blurred, edges.strength),
    )
    misfit = ndimage.convolve(x, h, mode="wrap") - EdgeTaper()(blurred, truth)[0, 0].cpu().numpy()
    slope = -ndimage.laplace(ndimage.correlate(misfit, h, mode="wrap") + 0.003 * x, mode="wrap")
    for target in targets:
        for window, patch in zip(windows, target[0].cpu().numpy(), strict=True):
            slope[window] += 0.04 / 25 * y.size / len(windows) * (x[window] - patch.reshape(5, 5))
    assert abs(slope).max() < 1e-8


def test_the_non_local_term_sharpens_a_soft_edge_by_the_scale_gap(device):
    image = torch.sigmoid((torch.arange(96.0) - 48 + 0.1 * torch.arange(96.0)[:, None]) / 2)[None, None].to(
        device
    )
    step = build_method("yu", search="exact").image_step
    patch = image[0, 0, 38:43, 42:47]
    match = step.non_local(patch.reshape(1, 1, 25), image, step.mask(image).strength).view(5, 5)
    assert (match.diff().max() / patch.diff().max()).item() == pytest.approx(4 / 3, rel=0.05)


def test_a_settled_image_stands_still_while_its_batch_goes_on(device):
    blurred = shaken(7, 64)[0].to(device)
    images = torch.stack([blurred, 0.01 * blurred])  # the dim one moves by less than the tolerance
    method = build_method("yu", image_step={"tolerance": 5e-4}, kernel_step={"smoothness": 0})
    level, state = level_of(images, 7), State(images, delta_kernel(7, images), seeded())
    history = []
    for state.round in range(2):
        state.kernel = method.kernel_step(level, state)
        state.latent = method.image_step(level, state)
        history.append((state.kernel, state.latent))
    for before, after in zip(*history, strict=True):
        assert not torch.equal(before[0], after[0])
        assert torch.equal(before[1], after[1])
    state.round = 0  # a new level
    assert not torch.equal(method.image_step(level, state)[1], state.latent[1])


@pytest.mark.parametrize(
    ("setting", "value"),
    [("mask.share", 2), ("mask.sigma", 0), ("borders", "mirror"), ("sparse_weight", -1), ("stride", 0)],
)
def test_a_bad_setting_is_named(setting, value):
    with pytest.raises(ValueError, match=setting.removeprefix("mask.")):
        build_method("yu", image_step={setting: value})


def test_a_thin_mask_reaches_the_weaker_edge_too():
    columns = torch.arange(64.0)
    image = (0.6 * ((columns - 16.3) / 2).sigmoid() + 0.2 * ((columns - 48.3) / 2).sigmoid()).expand(
        1, 1, 64, 64
    )
    thick, thin = (
        {*(EdgeMask(2 / 64, 1.0, 8, thin)(image).pixels % 64).flatten().tolist()} for thin in (False, True)
    )
    assert (thick, thin) == ({16, 17}, {16, 48})
