"""Gradients through whole blind methods."""

from operator import attrgetter

import pytest
import torch
from torch import nn

from deblur_torch import build_method, deblur, ops
from tests.scenes import shaken

METHODS = ["l0", "michaeli", "yu", "goldstein"]
QUICK = {"kernel_size": 7, "noise": 0.005, "rounds": 2}


def probe(like, seed):
    return torch.randn(like.shape, generator=torch.Generator().manual_seed(seed)).to(like)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("l0", {}),
        ("michaeli", {"kernel_step.iterations": 10, "search": "exact"}),
        ("yu", {"image_step.sparse_weight": 0.0}),  # the dictionary moves with the image, and is held fixed
        ("goldstein", {"retrieval": {"steps": 5, "reduction_steps": 5}, "starts": 2}),
    ],
)
def test_gradients_match_finite_differences(name, settings, device64):
    image = shaken("astronaut", 48, 5)[0].to(device64, torch.float64).clone()
    image += 1e-3 * probe(image, 2)  # rounding to 8 bits leaves ties, where no choice is smooth
    method = build_method(name, differentiable=True, **QUICK, **settings).to(device64, torch.float64)
    inputs = [image.requires_grad_(), *method.parameters()]

    def loss():
        kernel = method(image)
        return (kernel * probe(kernel, 0)).sum()

    for value, slope in zip(inputs, torch.autograd.grad(loss(), inputs), strict=True):
        step, ends = 1e-9 * probe(value, 1) * value.detach().abs().mean(), []
        with torch.no_grad():
            for move in (step, -2 * step):
                value += move
                ends.append(float(loss()))
            value += step
        assert float((slope * step).sum()) == pytest.approx((ends[0] - ends[1]) / 2, rel=0.01, abs=1e-13)


@pytest.mark.parametrize("name", METHODS)
def test_a_loss_on_the_picture_reaches_the_image_and_every_weight(name):
    blurred, sharp, _ = shaken("astronaut", 48, 5)
    image, method = blurred.clone().requires_grad_(), build_method(name, differentiable=True, **QUICK)
    result = deblur(image, method, "hyper_laplacian")
    (result.image - sharp).square().mean().backward()
    slopes = torch.stack([value.grad.abs().sum() for value in (image, *method.parameters())])
    assert len(slopes) > 2 and slopes.isfinite().all() and (slopes > 0).sum() >= len(slopes) - 1
    plain = build_method(name, **QUICK)
    assert not list(plain.parameters()) and not plain(image).requires_grad
    torch.testing.assert_close(plain(image), result.kernel.detach(), atol=2e-3, rtol=0)


def test_what_is_kept_for_the_way_back_does_not_grow_with_the_iterations():
    def saved(iterations):
        method = build_method("l0", differentiable=True, image_step={"iterations": iterations}, **QUICK)
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x: sizes.append(x.numel()) or x, lambda x: x):
            method(shaken(side=48)[0].clone().requires_grad_())
        return sum(sizes)

    assert saved(3) == saved(12) < 20 * 48**2


def test_only_the_last_rounds_are_differentiated_if_asked():
    slopes = []
    for rounds in (1, None):
        image = shaken(side=48)[0].clone().requires_grad_()
        build_method("l0", differentiable=True, gradient_rounds=rounds, **QUICK)(
            image
        ).square().sum().backward()
        slopes.append(image.grad.flatten())
    assert 0.5 < torch.cosine_similarity(*slopes, 0) < 0.9999


def test_a_parameter_that_is_given_stays_the_user_s():
    ridge = nn.Parameter(torch.tensor(0.2))
    method = build_method("l0", differentiable=True, kernel_step={"ridge": ridge}, **QUICK)
    method(shaken(side=48)[0]).square().sum().backward()
    assert method.kernel_step.ridge is ridge and ridge.grad != 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"kernel_step.ridge": nn.Parameter(torch.tensor(0.2))}, "differentiable=true"),
        ({"least_tap": nn.Parameter(torch.tensor(0.2)), "differentiable": True}, "no gradient reaches"),
        ({"refine": "spectral", "differentiable": True}, "refine"),
    ],
)
def test_a_gradient_that_would_be_lost_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        build_method("l0", **settings)


@pytest.mark.parametrize(
    ("name", "operators"),
    [
        ("michaeli", [ops.WienerSystem, ops.SincResample]),
        ("goldstein", [ops.Projection, ops.RAAR, ops.WienerSystem]),
    ],
)
def test_the_exported_operators_are_the_ones_that_run(name, operators):
    called = set()
    with nn.modules.module.register_module_forward_hook(lambda module, *_: called.add(type(module))):
        found = deblur(shaken(side=48)[0], name, "wiener", **QUICK).kernel
        deblur(shaken(side=48)[0], nonblind="wiener", kernel=found)  # tests the kernel's orientation
    assert called >= {*operators, ops.WienerSolve}


@pytest.mark.parametrize("name", ["l0", "michaeli", "yu", "goldstein"])
def test_trained_weights_load_into_a_method_without_gradients(name):
    trained, plain = build_method(name, differentiable=True), build_method(name)
    for weight in trained.parameters():
        weight.data *= 0.5
    nn.ModuleDict({"inner": plain}).load_state_dict(nn.ModuleDict({"inner": trained}).state_dict())
    assert not list(plain.parameters()) and len(trained.state_dict()) >= 2
    for key, weight in trained.state_dict().items():
        assert attrgetter(key)(plain) == weight.tolist()
    with pytest.raises(RuntimeError, match="Unexpected key"):
        plain.load_state_dict({"image_step.rounds": torch.ones(())})
