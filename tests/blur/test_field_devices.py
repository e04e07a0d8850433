import pytest
import torch

from deblur_torch import deconvolve
from deblur_torch.blur import Blur, Defocus, Field, Flow
from deblur_torch.blur.picture import blur_picture
from tests.scenes import shaken


class Echo(Blur):
    def forward(self, image):
        return 0.7 * image + 0.3 * image.roll(3, -1)


@pytest.mark.parametrize("name", ["field", "flow", "defocus", "own"])
def test_a_field_follows_the_image_s_device(name, device):
    image, maps = shaken(side=24)[1], torch.linspace(0, 1, 24).expand(1, 2, 24, 24)
    kernels = torch.stack([torch.eye(3) / 3, torch.ones(3, 3) / 9])[None]
    blurs = {"field": Field(kernels, maps), "flow": Flow(4 * maps), "defocus": Defocus(3 * maps[:, :1])}
    blur, there = blurs.get(name, Echo()), image.to(device)
    torch.testing.assert_close(blur(there).cpu(), blur(image))
    assert deconvolve(there, blur, "wiener", cg_iterations=2).device.type == device.type
    assert blur_picture(blur.for_images(there), (24, 24)).device.type == device.type
