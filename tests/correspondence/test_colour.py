import torch

from deblur_torch.correspondence.colour import ColourTransform
from deblur_torch.ops.colour import luminance
from deblur_torch.simulate import sample_photo

PHOTO = sample_photo("astronaut")[None, :, ::4, ::4]


def test_it_finds_curves_and_saturation_from_the_weighted_pixels_alone():
    curved = torch.tensor([0.9, 0.7, 0.8]).view(3, 1, 1) * PHOTO ** torch.tensor([0.8, 1.0, 1.5]).view(
        3, 1, 1
    )
    image = torch.lerp(luminance(curved), curved, 0.63)
    spoilt, weight = image.clone(), torch.ones_like(image[:, :1])
    spoilt[..., :40], weight[..., :40] = 1 - image[..., :40], 0
    colour = ColourTransform.fit(PHOTO, spoilt, weight)
    assert abs(colour.saturation - 0.63) < 0.01
    assert (colour(PHOTO) - image).abs().mean() < 0.006


def test_it_rises_and_inverts_even_when_the_data_falls():
    photo = PHOTO.double()
    colour = ColourTransform.fit(photo, (3 * photo).sin(), torch.ones_like(photo[:, :1]))
    assert (colour.curves.diff() > 0).all()
    torch.testing.assert_close(colour.inverse(colour(photo)), photo)
