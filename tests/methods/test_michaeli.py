import numpy as np
import pytest
import torch
from scipy import spatial

from deblur_torch import build_method
from tests.scenes import shaken


@pytest.mark.parametrize(("relative", "slack"), [(0.0, 1.0), (0.0, 2.0), (1.0, 1.0)])
def test_overlapping_patches_count_by_their_match(relative, slack):
    settings = {"image_step.prior.match_tolerance": 0.02, "image_step.prior.relative_tolerance": relative}
    prior = build_method("michaeli", search="exact", **settings).image_step.prior
    image = torch.rand(1, 1, 16, 16, generator=torch.Generator().manual_seed(0), dtype=torch.float64) / 4
    pool = prior.pool(image)[0].numpy()
    queries = np.lib.stride_tricks.sliding_window_view(image[0, 0].numpy(), (5, 5)).reshape(-1, 25)
    distances, nearest = spatial.KDTree(pool).query(queries)
    errors = distances / 5
    tolerance = max(0.02 * slack, relative * np.median(errors[::7]))
    total, cover = np.zeros((2, 16, 16))
    for (y, x), match, error in zip(np.ndindex(12, 12), pool[nearest], errors, strict=True):
        weight = np.exp(-((error / tolerance) ** 2) / 2)
        total[y : y + 5, x : x + 5] += weight * match.reshape(5, 5)
        cover[y : y + 5, x : x + 5] += weight
    np.testing.assert_allclose(prior(image, slack)(image, 0)[0, 0], total / cover, atol=1e-6)


@pytest.mark.parametrize(("small_below", "tolerance"), [(80 * 80, 0.04), (50 * 50, 0.02)])
def test_the_slack_goes_by_the_photo_and_not_by_the_level(small_below, tolerance):
    def kernel(**settings):
        keys = {f"image_step.{key}": value for key, value in settings.items()}
        return build_method("michaeli", kernel_size=9, rounds=2, **keys)(shaken(side=64, size=7)[0])

    found = kernel(small_below=small_below, small_slack=2.0, **{"prior.match_tolerance": 0.02})
    torch.testing.assert_close(found, kernel(small_below=0, **{"prior.match_tolerance": tolerance}))
