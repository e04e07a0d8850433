import numpy as np
import pytest
import torch
from scipy import ndimage, signal
from scipy.io import savemat
from skimage import data, metrics, transform

from deblur_torch.config import CONFIG_DIR
from deblur_torch.evaluation.cases import Sample
from deblur_torch.evaluation.picture_metrics import build_metrics
from deblur_torch.evaluation.picture_sets import read_frames
from deblur_torch.evaluation.public_sets import levin_cases
from deblur_torch.evaluation.scoring import PictureScorer
from deblur_torch.io import limits

pytestmark = pytest.mark.on_host

SHARP = data.astronaut()[80:176, 160:280] / 255
# Off by a pixel and tinted, so that an alignment or another treatment of the channels would show.
RESULT = ndimage.gaussian_filter(np.roll(SHARP, 1, 1), (1, 1, 0)) * [0.97, 0.9, 1]
WANG = {"gaussian_weights": True, "use_sample_covariance": False}


def score(scoring, result=RESULT, sharp=SHARP, entries=("psnr", "ssim"), warnings=None):
    result, sharp = (torch.tensor(side).float().permute(2, 0, 1) for side in (result, sharp))
    scorer = PictureScorer(scoring, build_metrics(entries, [CONFIG_DIR], torch.device("cpu")))
    return scorer(Sample(result, sharp, None), result, None, [] if warnings is None else warnings)[0]


@pytest.mark.parametrize(("scoring", "window"), [("plain", WANG), ("dpdd", {})])
def test_unaligned_figures_are_scikit_image_s(scoring, window):
    found = score(scoring, entries=["psnr", "ssim", "mae", "ssim_2d"])
    assert found["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(SHARP, RESULT), abs=1e-4)
    assert found["mae"] == pytest.approx(np.abs(SHARP - RESULT).mean(), abs=1e-6)
    for name, settings in (("ssim", window), ("ssim_2d", WANG)):
        expected = metrics.structural_similarity(SHARP, RESULT, data_range=1, channel_axis=2, **settings)
        assert found[name] == pytest.approx(expected, abs=2e-5)
    assert (found["psnr_picture"] > found["psnr"] + 1) == (scoring == "plain")


def test_gopro_is_scored_in_8_bits_and_as_a_volume():
    x, y = np.rint(255 * SHARP), np.rint(255 * RESULT)
    taps = signal.windows.gaussian(11, 1.5)
    window = np.einsum("i,j,k", taps, taps, taps) / taps.sum() ** 3
    mx, my, xx, yy, xy = (
        signal.fftconvolve(np.pad(side, 5, "edge"), window, "valid") for side in (x, y, x * x, y * y, x * y)
    )
    above = (2 * mx * my + 2.55**2) * (2 * (xy - mx * my) + 7.65**2)
    below = (mx**2 + my**2 + 2.55**2) * (xx - mx**2 + yy - my**2 + 7.65**2)
    found = score("gopro")
    assert found["ssim"] == pytest.approx((above / below).mean(), abs=1e-6)
    assert found["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(x, y, data_range=255), abs=1e-4)
    assert score("gopro", SHARP + 0.001)["psnr"] == 100


def test_realblur_forgives_pose_and_exposure_and_scores_only_what_is_covered():
    pytest.importorskip("cv2")
    rng = np.random.default_rng(0)
    scene = 0.2 + 0.6 * ndimage.gaussian_filter(data.astronaut()[70:186, 150:290] / 255, (1.5, 1.5, 0))
    sharp, noise = scene[10:-10, 10:-10], rng.normal(0, 0.01, SHARP.shape)
    pose = transform.ProjectiveTransform(np.array([[1.01, 0.01, 12], [-0.01, 1, 8], [2e-5, 0, 1]]))
    moved = 0.9 * transform.warp(scene, pose, order=3, output_shape=sharp.shape)
    # The noise is on the sharp side, where no warp smooths it. A gain from before the warp costs a little.
    found = score("realblur", moved, sharp + noise)
    assert found["psnr"] == pytest.approx(40, abs=0.7) and score("gopro", moved, sharp)["psnr"] < 26
    expected = metrics.structural_similarity(sharp, sharp + noise, data_range=1, channel_axis=2, **WANG)
    assert found["ssim"] == pytest.approx(expected, abs=0.01)


def test_a_picture_that_cannot_be_aligned_is_still_scored():
    pytest.importorskip("cv2")
    found = score("realblur", np.zeros_like(SHARP), warnings=(warnings := []))
    assert found["psnr"] == pytest.approx(-10 * np.log10(np.mean(SHARP**2)), abs=1e-4)
    assert "did not converge" in warnings[0]


def test_lpips_gets_its_range_and_forgets_earlier_cases(monkeypatch):
    """The backbone's weights are random here: the real ones are a download."""
    functional = pytest.importorskip("torchmetrics.functional.image")
    from torchvision import models

    backbone = models.squeezenet1_1()
    monkeypatch.setattr(models, "squeezenet1_1", lambda weights: backbone)
    entry = {"name": "lpips", "net_type": "squeeze"}
    (metric,) = build_metrics([entry], [CONFIG_DIR], torch.device("cpu")).values()
    result, sharp = (torch.tensor(side).float().permute(2, 0, 1) for side in (RESULT, SHARP))
    signed = (2 * side[None] - 1 for side in (result, sharp))
    expected = float(functional.learned_perceptual_image_patch_similarity(*signed, "squeeze"))
    assert metric(result, sharp) == pytest.approx(expected, rel=1e-4) and expected > 0
    assert metric(sharp[:1], sharp[:1]) == 0


def test_lpips_without_its_backbone_says_where_to_put_it(monkeypatch):
    pytest.importorskip("torchmetrics")

    def offline(weights):
        raise OSError("no route")

    monkeypatch.setattr("torchvision.models.alexnet", offline)
    with pytest.raises(OSError, match=r"no route.*checkpoints"):
        score("plain", entries=["lpips"])


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("lpisp", "did you mean 'lpips'"),
        ({"name": "seconds", "_target_": "torch.nn.L1Loss"}, "no other column"),
        ({"name": "l1", "_target_": "torch.nn.L1Loss"}, "needs higher_is_better"),
        ({"name": "mae", "reduction": "none"}, "the metric mae failed"),
        ({"name": "psnr", "border": 4}, "has no settings"),
    ],
)
def test_a_bad_metric_is_named(entry, cause):
    with pytest.raises(ValueError, match=cause):
        score("gopro", entries=[entry])


def test_a_matlab_file_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MATLAB_BYTES", 2**20)
    file, flat = tmp_path / "im01_ker01.mat", np.ones((300, 300))
    savemat(file, {"x": flat, "y": flat, "f": flat[:3, :3]}, do_compression=True)
    with pytest.raises(ValueError, match="too large"):
        levin_cases(str(tmp_path), 31, 15)[0].load()
    for stack, cause in ((np.ones((400, 400, 3, 3), np.uint8), "too large"), ({"x": flat}, "not a MATLAB")):
        savemat(file, {"GroundTruth": stack}, do_compression=True)
        with pytest.raises(ValueError, match=cause):
            next(read_frames((str(file),)))
