import numpy as np
import pytest
import torch
from PIL import Image
from scipy.io import savemat
from skimage import data, transform

from deblur_torch.evaluation.alignment import psnr
from deblur_torch.evaluation.picture_sets import kohler_cases
from deblur_torch.evaluation.pictures import compare
from deblur_torch.evaluation.scoring import PictureScorer

pytestmark = pytest.mark.on_host

PHOTO = data.astronaut()[20:260, 100:400]


def tensor(samples):
    return torch.tensor(samples / (255 if samples.dtype == np.uint8 else 1)).float().permute(2, 0, 1)


def test_pose_and_exposure_cost_nothing_and_noise_costs_its_power():
    pose = transform.ProjectiveTransform(np.array([[1.01, 0.02, -9], [-0.015, 0.99, 7], [4e-5, -3e-5, 1]]))
    smooth = transform.resize(PHOTO[::2, ::2], PHOTO.shape[:2], order=3)
    assert psnr(compare(0.8 * tensor(transform.warp(smooth, pose, order=3)), tensor(smooth), 25).error) > 44
    grey = 0.25 + tensor(PHOTO) / 2
    noisy = grey + 0.01 * torch.randn(grey.shape, generator=torch.Generator().manual_seed(0))
    assert psnr(compare(noisy, grey, 0).error) == pytest.approx(40, abs=0.3)


@pytest.mark.parametrize("side", [3, 20])
def test_blank_and_tiny_pictures_get_a_score(side):
    assert compare(torch.zeros(1, side, side), torch.full((3, side, side), 0.5), 0).error == pytest.approx(
        0.25
    )


@pytest.mark.parametrize("as_matlab", [True, False])
def test_kohler_s_cases_are_scored_against_their_nearest_frame(as_matlab, tmp_path):
    frames = [np.uint8(255 * transform.rotate(PHOTO, angle, mode="edge")) for angle in (0, 1, 2)]
    Image.fromarray(np.uint8(np.mean(frames, 0))).save(tmp_path / "Blurry2_10.png")
    Image.fromarray(PHOTO).save(tmp_path / "GroundTruth2_1_1.png")
    with pytest.raises(FileNotFoundError, match="ground truth of Blurry2_10"):
        kohler_cases(str(tmp_path), 0)
    if as_matlab:
        savemat(tmp_path / "GroundTruth2_10.mat", {"GroundTruth": np.stack(frames, -1)})
    else:
        for number, frame in enumerate(frames, 1):
            Image.fromarray(frame).save(tmp_path / f"GroundTruth2_10_{number}.png")
    (case,) = kohler_cases(str(tmp_path), 0)
    picture = 0.7 * tensor(frames[2]).roll((5, -8), (1, 2))
    figures, _ = PictureScorer(case.scoring, {})(case.load(), picture, case.border, [])
    assert figures["psnr_picture"] > 80 and 20 < figures["psnr_input"] < 35
