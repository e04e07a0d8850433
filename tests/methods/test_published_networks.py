"""No published weights are at hand, so the architectures get random ones."""

import pytest
import torch
from safetensors.torch import save_file
from torch import nn
from torch.nn import functional as F

from deblur_torch import build_method

pytestmark = pytest.mark.on_host


class SlidingMean(nn.Module):
    """The definition: every whole window's mean, and the nearest of those at the edges."""

    def __init__(self, window):
        super().__init__()
        self.window = window

    def forward(self, x):
        rows, columns = (min(self.window, side) for side in x.shape[2:])
        means = F.avg_pool2d(F.avg_pool2d(x, (rows, 1), 1), (1, columns), 1)
        return F.pad(means, ((columns - 1) // 2, columns // 2, (rows - 1) // 2, rows // 2), "replicate")


def loaded(network, folder):
    save_file({key: value.clone() for key, value in network.state_dict().items()}, folder / "w.safetensors")
    return build_method("network", weights=str(folder / "w.safetensors"))


@pytest.mark.parametrize("shape", [(36, 701), (450, 30)])
@torch.no_grad()
def test_nafnet_pools_over_384_pixels(shape, tmp_path):
    architecture = pytest.importorskip("spandrel.architectures.NAFNet").NAFNet
    torch.manual_seed(0)
    network = architecture(width=4, enc_blk_nums=[1, 1], dec_blk_nums=[1, 1]).eval()
    for name, values in network.named_parameters():
        if name.endswith("beta") or "sca" in name:  # which start at zero, or small
            values.normal_(0, 3)
    image = (
        torch.rand(1, 3, *shape) * torch.linspace(0, 1, shape[1]) * torch.linspace(0, 1, shape[0])[:, None]
    )
    found, pooled_globally = loaded(network, tmp_path)(image), network(image).clamp(0, 1)
    stages = (*network.encoders, network.middle_blks, *network.decoders)
    for (block,), window in zip(stages, (384, 192, 96, 192, 384), strict=True):
        block.sca[0] = SlidingMean(window)
    torch.testing.assert_close(found, network(image).clamp(0, 1), atol=1e-4, rtol=0)
    assert (found - pooled_globally).abs().max() > 3e-3


@torch.no_grad()
def test_uformer_gets_the_middle_of_a_black_square(tmp_path):
    architecture = pytest.importorskip("spandrel.architectures.Uformer").Uformer
    torch.manual_seed(0)
    network = architecture(img_size=128, embed_dim=4, depths=[1] * 9, num_heads=[1] * 9).eval()
    image = torch.rand(1, 3, 61, 100)
    expected = network(F.pad(image, (14, 14, 33, 34)))[..., 33:94, 14:114].clamp(0, 1)
    torch.testing.assert_close(loaded(network, tmp_path)(image), expected)
