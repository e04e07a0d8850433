"""Networks that predict a field: the three losses, and the method."""

import pytest
import torch
from torch import nn

from deblur_torch import build_method, build_nonblind, deblur
from deblur_torch.blur import Defocus, Flow
from deblur_torch.blur.picture import blur_picture
from deblur_torch.simulate import Dice, draw_shot
from deblur_torch.training import train
from deblur_torch.training.field import FieldTrainee
from tests.scenes import psnr, shaken

pytestmark = pytest.mark.on_host
SHARP = shaken("astronaut", 64, colour=True)[1]


class Constant(nn.Module):
    def __init__(self, *values):
        super().__init__()
        self.values = nn.Parameter(torch.tensor(values))

    def forward(self, image):
        return self.values.view(1, -1, 1, 1).expand(len(image), -1, *image.shape[2:])


def trained(target, data, tmp_path, steps, **more):
    network, solver = Constant(0.8), build_nonblind("wiener", cg_iterations=4, noise=0.005)
    settings = {"patch": 32, "batch": 1, "learning_rate": 0.2, "validation_cases": 1, "steps": steps}
    train(FieldTrainee(network, solver, target, **settings, **more), data, tmp_path)
    return float(network.values.detach())


@pytest.mark.parametrize("target", ["blurred", "sharp"])
def test_pairs_teach_the_radius(target, tmp_path):
    inner = (0, ..., slice(16, -16), slice(16, -16))
    pair = Defocus(torch.full((1, 1, 64, 64), 2.0))(SHARP)[inner], SHARP[inner]
    assert trained(target, [pair], tmp_path, 16) == pytest.approx(2, abs=0.4)


def test_the_simulator_s_field_teaches_the_radius(tmp_path):
    kinds = {"scene": "photo", "blur": "disc", "camera": "laboratory", "trail": (8, 8)}
    truth = draw_shot([SHARP[0]], (32, 32), Dice(0), **kinds).kernel
    radius = (float(truth.square().sum()) * torch.pi) ** -0.5
    assert trained("field", [SHARP[0]], tmp_path, 24, simulator=kinds) == pytest.approx(radius, rel=0.3)
    with pytest.raises(ValueError, match="pairs have no true field"):
        trained("field", [(SHARP[0], SHARP[0])], tmp_path / "pairs", 1)


def test_the_method_undoes_what_its_network_predicts():
    network = Constant(3.0, 7.0)
    sharp = SHARP[:, :1].expand(2, -1, -1, -1)
    blurred = Flow(network(sharp).detach())(sharp)
    result = deblur(blurred, build_method("field", network=network), "hyper_laplacian", overlays=False)
    assert isinstance(result.blur, Flow) and result.kernels.shape[:3] == (2, 7, 9)
    assert psnr(result.image, sharp) > psnr(blurred, sharp) + 5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "no weights of its own"),
        ({"network": nn.Identity()}, r"must return a Blur.*got \(1, 3, 64, 64\)"),
        ({"network": Constant(1.0), "region": (0, 0, 40, 40)}, "no region="),
    ],
)
def test_a_misuse_is_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        deblur(SHARP, "field", **settings)


def test_the_picture_shows_direction_and_size():
    motion = torch.zeros(1, 2, 8, 12)
    motion[0, 1, :, 4:8], motion[0, 0, :, 8:] = 12, 6
    sharp, across, down = blur_picture(Flow(motion), (8, 12))[0, :, 4, 2::4].T
    assert sharp.max() < 0.01 and across.tolist() == pytest.approx([1, 0.25, 0.25], abs=0.01)
    assert down.tolist() == pytest.approx([0, 0.375, 0.375], abs=0.01)
