import math

import numpy as np
import pytest
import torch
from scipy import ndimage

from deblur_torch.ops.edges import edge_strength, orientation_threshold, patches_around, strongest


def test_strength_is_the_best_of_a_bank_of_turned_filters(device):
    image = np.random.default_rng(0).random((20, 24), np.float32)
    rows, columns = np.mgrid[-3:4, -3:4]
    responses = []
    for angle in np.arange(8) * math.pi / 8:
        along = columns * math.cos(angle) + rows * math.sin(angle)
        bank = along * np.exp(-(rows**2 + columns**2) / 2)
        responses.append(abs(ndimage.correlate(image, bank / (bank * along).sum(), mode="nearest")))
    strength = edge_strength(torch.tensor(image, device=device)[None, None], 1.0, 8)
    np.testing.assert_allclose(strength[0, 0].cpu(), np.max(responses, 0), atol=1e-5)


def test_strongest_takes_each_image_s_own_share(device):
    rising = torch.arange(20.0, device=device).view(1, 4, 5)
    assert strongest(torch.stack([rising, -rising]), 0.15).tolist() == [[17, 18, 19], [0, 1, 2]]


def test_patches_stay_inside_the_image(device):
    pixels = patches_around(torch.tensor([[0, 12, 19]], device=device), 3, (4, 5))
    assert pixels[0, :, 4].tolist() == [6, 12, 13]


@pytest.mark.parametrize("weakest", range(4))
def test_threshold_is_set_by_the_weakest_orientation(device, weakest):
    lengths = torch.arange(1.0, 11).repeat(4, 1) * 10
    lengths[weakest] /= 10
    # Off the sectors' middles, and every other gradient reversed.
    angles = torch.arange(4)[:, None] * math.pi / 4 + 0.3 + torch.arange(10) * math.pi
    down, across = ((lengths * part)[None, None].to(device) for part in (angles.sin(), angles.cos()))
    assert orientation_threshold(down, across, 3).item() == pytest.approx(8)
