"""A blur by its numbers, a part of the photo, the strength and the candidates."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from deblur_torch import deblur, deconvolve
from deblur_torch.blur import Disc, Gaussian, Line
from deblur_torch.io.blurs import read_blur, write_blur
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.spots import spread
from tests.scenes import psnr, shaken

SHARP = shaken("astronaut", 200, 3)[1]
BOX = (50, 60, 110, 90)
INSIDE = (..., slice(60, 150), slice(50, 160))


def photographed(light):
    return light + 0.003 * torch.randn(light.shape, generator=torch.Generator().manual_seed(0))


def moving_subject():
    """(photo, truth): the box slides by 13 px over a sharp, busy background."""
    inside, kernel = torch.zeros_like(SHARP), torch.ones(1, 13) / 13
    inside[INSIDE] = 1
    ground = torch.rand(SHARP.shape, generator=torch.Generator().manual_seed(1))
    photo = convolve(inside * SHARP, kernel) + (1 - convolve(inside, kernel)) * ground
    return photographed(photo), torch.lerp(ground, SHARP, inside)


@pytest.mark.on_host
def test_the_kernels_are_what_their_numbers_say():
    torch.testing.assert_close(Line(21, 0).kernel[0, 11, 1:-1], torch.ones(21) / 21)
    rising = Line(15, 45).kernel[0]
    assert rising[4, 12] > 0 and rising[12, 12] == 0  # anticlockwise, with the rows going down
    assert float(spread(rising)) == pytest.approx(15 / 12**0.5, rel=0.03)
    assert float(Disc(4.5).kernel.max()) == pytest.approx(1 / (np.pi * 4.5**2), rel=0.02)
    point = np.pad([[1.0]], 7)
    np.testing.assert_allclose(
        Gaussian(2).kernel[0], ndimage.gaussian_filter(point, 2, mode="constant"), atol=1e-4
    )


@pytest.mark.on_host
@pytest.mark.parametrize(("model", "numbers"), [(Line, (7.3, 23.0)), (Disc, (2.7,)), (Gaussian, (1.2,))])
def test_they_are_differentiable_and_can_be_stored(model, numbers, tmp_path):
    values = [torch.tensor(number, dtype=torch.float64, requires_grad=True) for number in numbers]
    image = SHARP[..., :12, :12].double()
    assert torch.autograd.gradcheck(lambda *given: model(*given, size=11)(image), values, fast_mode=True)
    write_blur(tmp_path / "blur.npz", model(*numbers))
    assert torch.equal(read_blur(tmp_path / "blur.npz").kernel, model(*numbers).kernel)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("line:21", "line:LENGTH:ANGLE"),
        ("disc:4,5", "a point"),
        ("disc:-2", "above 0"),
        ("gauss:nan", "finite"),
        ("line:1e9:0", "limit"),
        ("square:3", "none of"),
    ],
)
def test_a_wrong_text_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        deconvolve(SHARP, text, "wiener")


@pytest.mark.parametrize(
    ("name", "truth"), [("line", Line(17, 0)), ("line", Line(12, 60)), ("disc", Disc(4.2))]
)
def test_the_numbers_are_found(name, truth):
    found = deblur(
        photographed(convolve(SHARP, truth.kernel, "valid")), "l0", "wiener", blur=name, kernel_size=25
    )
    assert type(found.blur) is type(truth) and str(found.blur) in found.warnings[0]
    assert (found.blur.kernel.shape[-1] - truth.size) in (-2, 0, 2)
    for number, tolerance in zip(truth.names(), (0.5, 2.5), strict=False):
        assert float(getattr(found.blur, number)) == pytest.approx(
            float(getattr(truth, number)), abs=tolerance
        )


@pytest.mark.parametrize("how", ["region", "mask", "loose", "found"])
def test_a_subject_is_restored_and_the_rest_stays_exactly(how):
    photo, truth = moving_subject()
    marked = torch.zeros(200, 200, dtype=torch.bool)
    marked[INSIDE[1:] if how != "loose" else (slice(45, 165), slice(30, 180))] = True
    part = {"mask": marked} if how in ("mask", "loose") else {"region": BOX}
    blur = {"method": "l0", "blur": "line", "kernel_size": 21} if how == "found" else {"kernel": "line:13:0"}
    result = deblur(photo, **part, **blur).image
    assert torch.equal(result[..., ~marked], photo[..., ~marked])
    assert psnr(result[..., marked], truth[..., marked]) > psnr(photo[..., marked], truth[..., marked]) + 1.5
    core = (..., slice(65, 145), slice(62, 148))  # a background that rang would show here
    assert psnr(result[core], truth[core]) > psnr(photo[core], truth[core]) + 3


def test_a_region_of_a_photo_that_is_shaken_all_over_still_serves_the_whole():
    blurred, sharp, _ = shaken("astronaut", 260, 13, seed=1)
    result = deblur(blurred, "learned", kernel_size=17, region=(0, 0, 260, 130))
    assert (result.image - blurred)[..., 150:, :].std() > 0.5 * (sharp - blurred)[..., 150:, :].std()


def test_a_line_with_the_wrong_sign_is_named():
    photo = photographed(convolve(SHARP, Line(11, 30).kernel, "valid"))
    right, wrong = (
        deblur(photo, nonblind="wiener", kernel=f"line:11:{angle}").warnings for angle in (30, -30)
    )
    assert right == [] and "sign changed" in wrong[0]


def test_strength_runs_from_the_input_to_the_result():
    blurred, _, kernel = shaken(side=64)
    none, some, full = (
        deblur(blurred, nonblind="wiener", kernel=kernel, strength=s).image for s in (0, 0.3, 1)
    )
    assert torch.equal(none, blurred)
    torch.testing.assert_close(some, 0.7 * blurred + 0.3 * full)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"strength": 1.5}, "from 0 to 1"),
        ({"mask": torch.zeros(200, 200)}, "no part"),
        ({"mask": torch.ones(20, 20)}, "200×200"),
        ({"region": (150, 0, 100, 100)}, "outside"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        deblur(SHARP, nonblind="wiener", kernel="disc:2", **arguments)


def test_the_default_lists_other_blurs_that_can_be_used():
    blurred = shaken("astronaut", 96, 9, seed=1)[0]
    result = deblur(blurred, kernel_size=13)
    pictures = [deblur(blurred, kernel=other).image for other in result.candidates[:2]]
    assert len(pictures) == 2 and all(0 < (picture - result.image).std() < 0.1 for picture in pictures)
