import math

import pytest
import torch
from torch.nn import functional as F

from deblur_torch import build_method
from deblur_torch.correspondence.filling import fill_smooth
from deblur_torch.correspondence.mapping import node_places, rescale, shift, warp
from deblur_torch.simulate import sample_photo

SIDE = 128
REFERENCE = rescale(sample_photo("astronaut")[None], (256, 256))


@pytest.fixture(scope="module")
def matcher():
    return build_method("hacohen", matcher={"search_size": 64, "second_size": 100}).matcher


def errors(found, truth):
    """In the reference's pixels."""
    return (found.mapping.cpu().permute(0, 3, 1, 2) - truth).norm(dim=1, keepdim=True) * 128


def test_it_follows_a_turned_zoomed_bent_and_relit_view(matcher, device):
    x, y = node_places((SIDE, SIDE), REFERENCE).split(1, 1)
    cos, sin = 0.55 * math.cos(0.5), 0.55 * math.sin(0.5)
    truth = torch.cat([cos * x - sin * y + 0.03 * (4 * y).sin(), sin * x + cos * y + 0.03 * (3 * x).cos()], 1)
    image = 0.1 + 0.6 * warp(REFERENCE, truth, (SIDE, SIDE)).clamp(0, 1) ** 1.4
    found = matcher(image.to(device), REFERENCE.to(device))
    trusted = found.confidence.cpu() > 0.9
    assert trusted.float().mean() > 0.85
    assert errors(found, truth)[trusted].median() < 0.25
    assert (found.warped.cpu() - image).abs().median() < 0.01


def test_two_parts_move_apart_and_new_content_earns_no_confidence(matcher):
    truth = 0.5 * node_places((SIDE, SIDE), REFERENCE)
    truth[:, 0, :, : SIDE // 2] -= 0.3
    truth[:, 1, :, SIDE // 2 :] += 0.3
    image = warp(REFERENCE, truth, (SIDE, SIDE))
    image[..., :44, :44] = sample_photo("coffee")[:, 150:326:4, 200:376:4]
    found = matcher(image, REFERENCE)
    assert errors(found, truth)[..., 56:, :52].median() < 0.3
    assert errors(found, truth)[..., 76:].median() < 0.3
    assert found.confidence[..., :34, :34].mean() < 0.2


@pytest.mark.parametrize("other", ["coffee", "camera"])
def test_unrelated_photos_do_not_match(matcher, other):
    assert matcher(REFERENCE, sample_photo(other)[None]) is None


def test_a_batch_is_refused(matcher):
    with pytest.raises(ValueError, match="one pair at a time"):
        matcher(REFERENCE.expand(2, -1, -1, -1), REFERENCE)


def test_confidence_enters_smooth_holes_but_does_not_cross_texture():
    confidence, smooth = torch.tensor([[0, 0, 1.0, 0, 0, 0], [1, 1, 0, 1, 0, 1]])[:, None, None, None]
    assert fill_smooth(confidence, smooth, 5).flatten().tolist() == [1, 1, 1, 1, 0, 0]


def test_a_shifted_mapping_moves_the_warp():
    mapping = shift(node_places((8, 8), REFERENCE), torch.tensor([3.0, -5.0]).view(1, 2, 1, 1), (256, 256))
    expected = F.pad(REFERENCE, (-5, 5, 3, -3), mode="replicate")
    torch.testing.assert_close(warp(REFERENCE, mapping, (256, 256)), expected, atol=1e-3, rtol=0)


def test_nothing_is_made_on_the_default_device(matcher):
    with torch.device("meta"):
        found = matcher(REFERENCE[..., 40:168, 40:168], REFERENCE)
    assert found.confidence.mean() > 0.9
