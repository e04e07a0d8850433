"""Networks and users' methods. No published weights are at hand, so the architectures get random ones."""

import os

import pytest
import torch
from safetensors.torch import save_file
from scipy import ndimage
from torch import nn
from torch.nn import functional as F

from deblur_torch import build_method, config, deblur, estimate_kernel
from deblur_torch.methods import Estimate, KernelEstimator
from deblur_torch.simulate import Dice

pytestmark = pytest.mark.on_host

IMAGE = Dice(0).rand(2, 3, 70, 90)


def restored(image=IMAGE, **settings):
    return deblur(image, build_method("network", **settings), "wiener", overlays=False).image


def box_filter(channels):
    layer = nn.Conv2d(channels, channels, 3, padding=1, bias=False)
    layer.weight.data = torch.eye(channels)[..., None, None].repeat(1, 1, 3, 3) / 9
    return layer


@pytest.mark.parametrize(("channels", "image"), [(3, IMAGE), (1, IMAGE), (3, IMAGE[:, :1].double())])
def test_tiles_leave_no_seam_in_any_channels_or_type(channels, image, device):
    network, shapes = box_filter(channels).to(device), []
    network.register_forward_pre_hook(lambda _, inputs: shapes.append(inputs[0].shape))
    found = restored(image.to(device), network=network, tile_size=40).cpu()
    expected = ndimage.uniform_filter(image.numpy(), (1, 1, 3, 3), mode="constant")
    torch.testing.assert_close(found, torch.from_numpy(expected), rtol=0, atol=1e-5)
    assert max(max(shape) for shape in shapes) <= 40


def test_a_network_of_several_scales_gets_sides_that_it_can_halve():
    def pyramid(image):
        coarse = F.avg_pool2d(image, 4)
        return [coarse, image + 0 * F.interpolate(coarse, scale_factor=4)]

    with pytest.raises(ValueError, match="multiple="):
        restored(network=pyramid)
    torch.testing.assert_close(restored(network=pyramid, multiple=4), IMAGE)


def test_a_network_runs_in_evaluation_mode_and_gets_its_own_back():
    network = nn.Sequential(nn.BatchNorm2d(3, eps=1e-12), nn.Dropout(0.5))
    torch.testing.assert_close(restored(network=network), IMAGE)
    assert network.training and network[0].num_batches_tracked == 0


@pytest.mark.parametrize(
    ("name", "settings", "file"),
    [
        ("NAFNet", {"width": 4, "enc_blk_nums": [1, 1], "dec_blk_nums": [1, 1]}, "a.safetensors"),
        ("FFTformer", {"dim": 4, "num_blocks": [1, 1, 1], "num_refinement_blocks": 1}, "a.pth"),
    ],
)
def test_a_published_architecture_is_found_from_its_checkpoint(tmp_path, name, settings, file):
    network = getattr(pytest.importorskip(f"spandrel.architectures.{name}"), name)(**settings).eval()
    if file.endswith(".pth"):  # as BasicSR saves a network under DDP
        torch.save({"params": nn.ModuleDict({"module": network}).state_dict(), "iter": 7}, tmp_path / file)
    else:
        save_file(network.state_dict(), tmp_path / file)
    image = IMAGE[:1, :, :64, :64]
    found = restored(image, weights=str(tmp_path / file))
    torch.testing.assert_close(found, network(image).clamp(0, 1))
    assert not torch.allclose(found, image, atol=0.01)
    assert restored(IMAGE[0, 0, :21, :37], weights=tmp_path / file).shape == (21, 37)


class Payload:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def test_bad_checkpoints_are_named_and_run_no_code(tmp_path):
    pytest.importorskip("spandrel")
    state = box_filter(3).state_dict()
    torch.save({"params": state, "extra": Payload(tmp_path / "ran")}, tmp_path / "code")
    torch.save({"weight": state["weight"] * torch.nan}, tmp_path / "NaN")
    torch.save(state, tmp_path / "no architecture")
    torch.save([1, 2], tmp_path / "no state_dict")
    (tmp_path / "cut short").write_bytes((tmp_path / "NaN").read_bytes()[:-40])
    for file in list(tmp_path.iterdir()):
        with pytest.raises(ValueError) as refusal:
            build_method("network", weights=str(file))
        assert file.name in str(refusal.value).removeprefix(str(file)) and "\n" not in str(refusal.value)
    assert not (tmp_path / "ran").exists()
    with pytest.raises(ValueError, match="does not fit a Conv2d: size mismatch"):
        build_method("network", network=box_filter(1), weights=str(tmp_path / "no architecture"))


def test_pictures_and_kernels_are_not_taken_for_each_other():
    for network in (box_filter(3), nn.Conv2d(3, 1, 5)):
        with pytest.raises(ValueError, match="method=network"):
            deblur(IMAGE[0], network, "wiener")
    with pytest.raises(ValueError, match="finds no kernel"):
        estimate_kernel(IMAGE, build_method("network", network=box_filter(3)))
    with pytest.raises(ValueError, match="picture of that shape"):
        restored(network=nn.AdaptiveAvgPool2d(5))


class Optimising(KernelEstimator):
    """Fits one gain to the picture."""

    @torch.enable_grad()
    def fit(self, problem):
        return self.descend(problem)

    def descend(self, problem):
        gain = torch.ones((), requires_grad=True)
        ((gain - 0.5) ** 2).backward()
        return Estimate(
            torch.ones(len(problem.image), 3, 3) / 9, image=(gain - gain.grad / 2) * problem.image
        )


class Forgetful(Optimising):
    fit = Optimising.descend


@pytest.mark.parametrize("blur", ["auto", "uniform"])
def test_a_method_may_optimise_and_return_its_picture(blur):
    result = deblur(IMAGE, Optimising(), "wiener", blur=blur, overlays=False)
    assert torch.equal(result.image, IMAGE / 2) and not result.image.requires_grad
    assert result.kernel.shape == (2, 3, 3)
    with pytest.raises(ValueError, match="enable_grad"):
        deblur(IMAGE, Forgetful(), "wiener")
    with pytest.raises(ValueError, match="use mask="):
        deblur(IMAGE, Optimising(), "wiener", region=[0, 0, 40, 40])


class Layered(KernelEstimator):
    def __init__(self, layer, **shared):
        super().__init__(**shared)
        self.layer, self.dropout = layer, nn.Dropout(0.5)

    def fit(self, problem):
        assert self.dropout(problem.image).equal(problem.image)
        return Estimate((self.layer.weight + torch.rand(3, 3)).softmax(1)[None] / 3)


def test_the_seed_reaches_a_method_s_first_weights_and_its_draws():
    def first_weights(seed):
        layer = {"_target_": "torch.nn.Linear", "in_features": 3, "out_features": 3}
        return config.build(config.compose("method", "network", {"network": layer, "seed": seed})).network

    state = torch.get_rng_state()
    layers = [first_weights(seed) for seed in (1, 1, 2)]
    kernels = [Layered(layers[0], seed=seed)(IMAGE[:1]) for seed in (1, 1, 2)]
    for first, again, other in ([layer.weight for layer in layers], kernels):
        assert torch.equal(first, again) and not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), state)
