"""Blur that differs at every pixel."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy import ndimage

from deblur_torch.blur import Blur, Defocus, Disc, Field, Flow
from deblur_torch.io.blurs import read_blur, write_blur
from deblur_torch.ops import Canvas, GridBlur
from tests.scenes import psnr, shaken

pytestmark = pytest.mark.on_host


def rand(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def field(kernels, mixing, **more):
    return Field(kernels / kernels.sum((2, 3), keepdim=True), mixing.softmax(1), **more)


MODELS = {
    "field": (field, lambda b, h, w: (rand(b, 3, 5, 4), rand(b, 3, h, w))),
    "mask_first": (
        lambda *t: field(*t, mask_first=True),
        lambda b, h, w: (rand(1, 2, 3, 3), rand(b, 2, h, w)),
    ),
    "flow": (Flow, lambda b, h, w: (9 * rand(b, 2, h, w) - 4.5,)),
    "defocus": (Defocus, lambda b, h, w: (0.6 + 3.5 * rand(b, 1, h, w),)),
}
each_model = pytest.mark.parametrize("name", MODELS)


def model(name, *shape):
    return MODELS[name][0](*MODELS[name][1](*shape))


@dataclass(frozen=True, eq=False)
class Streaks(Blur):
    """A user's model that writes only its kernels."""

    motion: torch.Tensor

    def local_kernels(self, places):
        return Flow(self.motion).local_kernels(places)


def moving_disc(side):
    place = torch.arange(side) - side / 2
    return (torch.hypot(place[:, None], place) < side / 3) * torch.tensor([4.0, 9.0]).view(1, 2, 1, 1)


def test_a_field_is_a_mix_of_scipy_s_convolutions():
    image, blur = rand(1, 1, 12, 14), model("field", 1, 12, 14)
    parts = [ndimage.convolve(image[0, 0], kernel, mode="constant") for kernel in blur.kernels[0]]
    np.testing.assert_allclose(blur(image)[0, 0], (blur.mixing[0].numpy() * parts).sum(0), atol=1e-12)


def test_a_flow_is_the_mean_of_scipy_s_warps():
    image, motion = shaken(side=40)[1].double(), 20 * rand(1, 2, 40, 40) - 10
    moves = (np.mgrid[:40, :40] + t * motion[0].numpy() for t in (np.arange(100) + 0.5) / 100 - 0.5)
    warps = [ndimage.map_coordinates(image[0, 0], to, order=1, mode="grid-constant") for to in moves]
    assert psnr(Flow(motion)(image)[0, 0], torch.from_numpy(np.mean(warps, 0))) > 55
    torch.testing.assert_close(Flow(0 * motion)(image), image)


def test_defocus_is_each_pixel_s_disc():
    image, radii = shaken(side=40)[1], torch.tensor([0.2, 0.9, 2.0, 3.3, -5.8])
    blurred = Defocus(radii.repeat(1, 1, 40, 8))(image)
    for index, radius in enumerate(radii.abs()):
        assert psnr(blurred[..., index::5], Disc(radius)(image)[..., index::5]) > (
            100 if radius < 3.5 else 55
        )


@each_model
def test_the_adjoint_is_exact_and_a_batch_is_its_images(name):
    (x, y), (make, draw) = rand(2, 2, 3, 11, 13) - 0.5, MODELS[name]
    blur, second = model(name, 2, 11, 13), make(*(tensor[-1:] for tensor in draw(2, 11, 13)))
    assert float((blur(x) * y).sum()) == pytest.approx(float((x * blur.adjoint(y)).sum()), rel=1e-10)
    torch.testing.assert_close(blur(x)[1:], second(x)[1:])


@each_model
def test_every_pixel_s_numbers_have_the_right_gradient(name):
    (make, draw), image = MODELS[name], rand(1, 2, 6, 7, seed=1).requires_grad_()
    tensors = [tensor.requires_grad_() for tensor in draw(1, 6, 7)]

    def both(x, *tensors):
        return make(*tensors)(x), make(*tensors).adjoint(x)

    assert torch.autograd.gradcheck(both, (image, *tensors), fast_mode=True)
    assert torch.autograd.grad(make(*tensors)(image).square().sum(), tensors[-1])[0].ne(0).all()


@pytest.mark.parametrize("name", ["field", "flow", "defocus"])
def test_the_local_kernels_are_the_operator_s(name):
    image, blur = rand(1, 1, 20, 20), model(name, 1, 20, 20)
    kernel = blur.on_grid((20, 20))[0, 9, 12]
    assert blur(image)[0, 0, 9, 12] == pytest.approx(ndimage.convolve(image[0, 0], kernel)[9, 12])


@each_model
def test_a_tile_has_its_part_of_the_field(name):
    image, blur, canvas = rand(1, 1, 40, 48), model(name, 1, 40, 48), Canvas((10, 12), (24, 26))
    tile = canvas.crop(blur.on(canvas, (15, 20), (40, 48))(image[..., 8:32, 13:39]))
    torch.testing.assert_close(tile, blur(image)[..., 15:25, 20:32])


@each_model
def test_a_stored_field_comes_back(name, tmp_path):
    blur, image = model(name, 1, 12, 14), rand(1, 1, 12, 14).float()
    write_blur(tmp_path / "blur.npz", blur)
    torch.testing.assert_close(read_blur(tmp_path / "blur.npz")(image), blur(image))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Flow(torch.zeros(1, 8, 8, 2)), r"\(B, 2, H, W\)"),
        (lambda: Flow(torch.full((1, 2, 8, 8), torch.nan)), "finite"),
        (lambda: Defocus(torch.ones(1, 1, 8, 9)), "for a 9×8 image"),
        (lambda: Field(torch.ones(1, 2, 3, 3), torch.ones(1, 3, 8, 8)), r"\(B, 2, H, W\)"),
    ],
)
def test_a_bad_field_names_its_fault(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()(torch.ones(1, 1, 8, 8))


def test_kernels_that_change_abruptly_are_not_reduced_to_cells():
    image, motion = shaken(side=48)[1], moving_disc(48)
    torch.testing.assert_close(Streaks(motion)(image), Flow(motion)(image))
    even = torch.full_like(motion, 2.5)
    assert isinstance(Streaks(even).on(Canvas((48, 48), (56, 56))), GridBlur)
    even.requires_grad_()
    own, exact = (torch.autograd.grad(kind(even)(image).square().sum(), even)[0] for kind in (Streaks, Flow))
    torch.testing.assert_close(own, exact, atol=1e-4, rtol=0)


@dataclass(frozen=True, eq=False)
class Smears(Blur):
    """Each pixel gives a `share` (B, 1, h, w) of its light to its two neighbours."""

    share: torch.Tensor

    def local_kernels(self, places):
        grid = 2 * places.flip(-1).expand(len(self.share), -1, -1, -1)
        share = torch.nn.functional.grid_sample(self.share, grid, padding_mode="border", align_corners=False)
        row = torch.stack([share[:, 0] / 2, 1 - share[:, 0], share[:, 0] / 2], -1)
        return torch.nn.functional.pad(row[..., None, :], (0, 0, 1, 1))


def test_a_map_that_is_smaller_than_the_image_gets_a_gradient_everywhere():
    share, image = torch.full((1, 1, 24, 24), 0.5, requires_grad=True), shaken(side=48)[0]
    (Smears(share)(image) - image).square().sum().backward()
    assert share.grad.all()


def test_the_kernels_that_are_measured_from_an_operator_lie_where_it_blurs():
    class Band(Blur):
        def forward(self, image):
            inside = (torch.arange(48) - 24).abs() < 8
            return torch.where(inside, (image.roll(1, -2) + image.roll(-1, -2)) / 2, image)

    peaks = Band().for_images(shaken(side=48)[0]).on_grid((1, 5))[0, 0].amax((1, 2))
    assert peaks[[0, 2, 4]].tolist() == pytest.approx([1, 0.5, 1])
