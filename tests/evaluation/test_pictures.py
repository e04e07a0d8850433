import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage, signal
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


def multiscale_ssim(x, y):
    half = [0.037828455507, -0.023849465020, -0.110624404418, 0.377402855613]
    low, window = np.array([*half, 0.852698679009, *half[::-1]]), signal.windows.gaussian(11, 1.5)
    low, window = (np.outer(taps, taps) / taps.sum() ** 2 for taps in (low, window))
    c1, c2, result = 2.55**2, 7.65**2, 1
    for power in (0.0448, 0.2856, 0.3001, 0.2363, 0.1333):
        mx, my, xx, yy, xy = (signal.fftconvolve(z, window, "valid") for z in (x, y, x * x, y * y, x * y))
        sx, sy = np.sqrt(np.abs([xx - mx**2, yy - my**2]))
        contrast = (2 * sx * sy + c2) / (sx**2 + sy**2 + c2)
        result *= (contrast.mean() * np.mean((xy - mx * my + c2 / 2) / (sx * sy + c2 / 2))) ** power
        x, y = (ndimage.correlate(z, low, mode="reflect")[::2, ::2] for z in (x, y))
    return result * np.mean((2 * mx * my + c1) / (mx**2 + my**2 + c1)) ** power


def kohler_s_scores(picture, frame):
    """PSNR and MS-SSIM as the benchmark's authors define them, on samples from 0 to 255."""
    picture, frame = picture.astype(float), frame.astype(float)
    spectra = np.fft.fft2(frame.mean(2)) * np.fft.fft2(picture.mean(2)).conj()
    peak = np.unravel_index(np.abs(np.fft.ifft2(spectra)).argmax(), spectra.shape)
    half = np.array(spectra.shape) // 2
    shift = (peak + half) % spectra.shape - half
    scaled, ones = picture * np.vdot(frame, picture) / np.vdot(picture, picture), np.ones_like(frame)
    moved, covered = (ndimage.shift(image, (*shift, 0), order=0) for image in (scaled, ones))
    x, y = (image @ [0.299, 0.587, 0.114] for image in (frame * covered, moved))
    return 10 * np.log10(255**2 / np.mean((x - y) ** 2)), multiscale_ssim(x, y)


@pytest.mark.parametrize(("as_matlab", "shift"), [(True, (5, -8)), (False, (-13, 2))])
def test_kohler_s_figures_are_the_best_over_the_frames_that_are_there(as_matlab, shift, tmp_path):
    frames = [np.uint8(255 * transform.rotate(PHOTO, angle, mode="edge")) for angle in (0, 1, 2)]
    blurred, stored = np.uint8(np.mean(frames, 0)), [0 * PHOTO, *frames]
    Image.fromarray(blurred).save(tmp_path / "Blurry2_10.png")
    Image.fromarray(PHOTO).save(tmp_path / "GroundTruth2_1_1.png")
    with pytest.raises(FileNotFoundError, match="ground truth of Blurry2_10"):
        kohler_cases(str(tmp_path), 0)
    if as_matlab:
        savemat(tmp_path / "GroundTruth2_10.mat", {"GroundTruth": np.stack(stored, -1)})
    else:
        for number, frame in enumerate(stored, 1):
            Image.fromarray(frame).save(tmp_path / f"GroundTruth2_10_{number}.png")
    (case,) = kohler_cases(str(tmp_path), 0)
    soft = ndimage.gaussian_filter(frames[2], (1.2, 1.2, 0)) * [0.8, 0.75, 0.7]
    picture = np.uint8(ndimage.shift(soft, (*shift, 0), order=0, mode="nearest"))
    figures, _ = PictureScorer(case.scoring, {})(case.load(), tensor(picture), 20, [])
    after, before = (np.max([kohler_s_scores(own, x) for x in frames], 0) for own in (picture, blurred))
    assert [figures["psnr_picture"], figures["psnr_input"]] == pytest.approx([after[0], before[0]], abs=1e-3)
    assert figures["ssim_picture"] == pytest.approx(after[1], abs=2e-5)
