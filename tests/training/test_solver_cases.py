import torch
from torch.nn import functional as F

from deblur_torch.simulate import Dice, sample_photo
from deblur_torch.training import solver_cases


def test_a_case_s_kernel_lays_its_sharp_picture_on_its_photo(monkeypatch):
    """Or else the solver learns to blur, as a hedge against the shift."""

    # A faint far tap moves the centroid by pixels, and leaves the trail where it is.
    def with_a_far_tap(kernel, *_):
        kernel = F.pad(kernel, (max(0, 61 - len(kernel)) // 2,) * 4)
        kernel[3, 3] = 0.08
        return kernel / kernel.sum()

    monkeypatch.setattr(solver_cases, "_wrong_kernel", with_a_far_tap)
    spoiled = solver_cases.Mix(("photo",), laboratory=1.0, true_kernel=0.0)
    for seed in range(8):
        draft = solver_cases.draw_draft([sample_photo("astronaut")], 96, 9.0, spoiled, False, Dice(seed))
        observed, sharp, *_ = draft.render(None, None)
        reblurred = observed.blur(sharp)[0]
        edges = [
            torch.fft.rfft2(image.mean(0).diff(dim=0).diff(dim=1)) for image in (reblurred, observed.image[0])
        ]
        assert torch.fft.irfft2(edges[0] * edges[1].conj(), s=(95, 95)).argmax() == 0
