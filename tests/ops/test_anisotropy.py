import torch

from deblur_torch.ops.fourier import anisotropy


def test_a_streak_stands_out_and_a_radial_slope_does_not(device):
    rows, columns = torch.fft.fftfreq(96, device=device)[:, None], torch.fft.rfftfreq(128, device=device)
    radial = (-20 * (rows.square() + columns.square())).exp() + 0.1
    streaked = radial * (1 + 30 * (-((columns / 0.02) ** 2)).exp())
    even, uneven = anisotropy(torch.stack([radial, 1e3 * streaked]), (96, 128), 21)
    assert (even - 1).abs().max() < 0.05
    assert uneven[24, 0] > 10 and 0.5 < uneven[0, 32] < 1
