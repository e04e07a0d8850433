import pytest
import torch
from PIL import Image
from PIL.ExifTags import IFD, Base

from deblur_torch import build_method, deblur
from deblur_torch.blur import Rotation, Uniform
from deblur_torch.config.builders import as_module
from deblur_torch.evaluation.pictures import compare
from deblur_torch.io.exif import film_focal_length
from deblur_torch.ops.overlap import similarity
from deblur_torch.ops.spots import gaussian_blur
from deblur_torch.simulate import sample_photo
from experiments.results.roll import roll
from tests.scenes import shaken

pytestmark = pytest.mark.on_host


def test_known_poses_are_found_and_chosen_over_one_kernel():
    time = torch.linspace(-1, 1, 60)
    poses = torch.stack([0.01 * time, 0.014 * (time**2 - 1 / 3), 0.035 * time], 1)
    truth, photo = Rotation(torch.full((1, 60), 1 / 60), poses, 480.0, (416, 416)), sample_photo("astronaut")
    blurred = Rotation(truth.weights, poses, 480.0, (448, 448))(photo[None, :, :448, :448])[
        0, :, 16:-16, 16:-16
    ]
    blurred += 0.005 * torch.randn(blurred.shape, generator=torch.Generator().manual_seed(0))
    chosen, uniform = (deblur(blurred, kernel_size=21, blur=blur) for blur in ("auto", "uniform"))
    assert isinstance(chosen.blur, Rotation) and chosen.kernels.ndim == 4 and uniform.kernels is None
    found, true = (blur.on_grid((3, 3)).flatten(0, 2) for blur in (chosen.blur, truth))
    true = gaussian_blur(true[:, None], 0.8)[:, 0]  # the true trails are hairlines, and a fit's are wider
    assert similarity(found, true).mean() > similarity(uniform.kernel.expand(9, -1, -1), true).mean() + 0.1
    assert similarity(found, true).mean() > 0.8
    errors = [compare(result.image, photo[:, 16:432, 16:432], 24).error for result in (chosen, uniform)]
    assert errors[0] < 0.85 * errors[1]


def test_a_roll_about_a_sharp_middle_is_undone():
    photo = sample_photo("astronaut")[None]
    rolled = roll(photo, 18.0, 0.005, torch.Generator().manual_seed(0))
    result = deblur(rolled[0])
    before, after = (compare(image, photo[0], 24).error for image in (rolled[0], result.image))
    assert isinstance(result.blur, Rotation) and after < 0.7 * before


def test_the_focal_length_is_fitted_unless_it_is_given():
    """A pan through a wide lens leaves longer trails at the sides, and through a long one does not."""
    time, photo = torch.linspace(-1, 1, 60), sample_photo("astronaut")[None]
    path = torch.stack([4 * (time**2 - 1 / 3), 8 * time, 0 * time], 1)
    fit, found = as_module("blur", "rotation", {}, "cpu"), []
    for focal_length in (420.0, 3000.0):
        truth = Rotation(torch.full((1, 60), 1 / 60), path / focal_length, focal_length, (512, 512))
        problem = build_method("auto").prepare(truth(photo)[..., 16:-16, 16:-16])
        found.append(fit(problem, truth.kernel).focal_length)
    assert found[0] < 520 and found[1] > 1000  # both start at 549 px


def test_a_paper_s_method_keeps_its_model_unless_asked():
    blurred = shaken("astronaut", 96)[0]
    assert not deblur(blurred, "l0", "wiener", kernel_size=11).blur.varies
    asked = deblur(blurred, "l0", "wiener", kernel_size=11, blur="rotation", focal_length=70)
    assert asked.blur.focal_length == pytest.approx(70 / 43.27 * 96 * 2**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({Base.FocalLengthIn35mmFilm: 28}, 28),
        # A sensor of 18×12 mm doubles the focal length.
        ({Base.FocalLength: 25.0, Base.FocalPlaneXResolution: 2000.0, Base.FocalPlaneResolutionUnit: 3}, 50),
        ({Base.FocalLength: 25.0}, None),
        ({Base.FocalLengthIn35mmFilm: "wide"}, None),
        ({Base.FocalLength: 25.0, Base.FocalPlaneXResolution: 0}, None),
    ],
)
def test_the_focal_length_comes_from_exif(tags, expected):
    exif = Image.Exif()
    exif[IFD.Exif] = tags
    assert film_focal_length(exif, (2400, 3600)) == pytest.approx(expected)


def test_a_long_blur_that_is_fitted_on_a_reduced_photo_has_no_gaps():
    line = torch.zeros(1, 91, 91)
    line[0, 45, 5:-5] = 1 / 81
    truth, photo = Uniform(line), sample_photo("camera")[None, :, :400, :400]
    problem = build_method("l0", kernel_size=133).prepare(truth(photo))
    found = as_module("blur", "rotation", {"loop.rounds": 1}, "cpu")(problem, line).kernel[0].sum(0)
    middle = found[len(found) // 2 - 15 : len(found) // 2 + 15]
    assert middle.diff().abs().mean() < 0.25 * middle.mean()
