"""What the learned solver's two sets of stages, and its shorter way for grey, must keep."""

from pathlib import Path

import torch
from torch.nn import functional as F

from deblur_torch import build_nonblind
from deblur_torch.io.weights import load_into, load_solver
from deblur_torch.networks.solver import FilterBank
from deblur_torch.nonblind import Guide
from deblur_torch.nonblind.unrolled import UnrolledNetwork
from tests.scenes import psnr, shaken

VERSION_1 = Path(__file__).parents[1] / "released" / "7b0d204" / "solver_1.safetensors"


def test_an_exact_kernel_is_followed_more_closely_than_a_doubted_one():
    blurred, sharp, kernel = shaken("camera", 128, 11, 0.01)
    exact, doubted = (build_nonblind("learned", kernel_error=error)(blurred, kernel) for error in (0.0, 0.2))
    assert psnr(exact, sharp) > psnr(doubted, sharp) + 0.2


def test_the_filters_for_grey_are_those_for_three_equal_colours():
    bank, grey = FilterBank.fine(), torch.rand(1, 1, 24, 24, generator=torch.Generator().manual_seed(0))
    for change in bank.parameters():
        change.data.normal_(generator=torch.Generator().manual_seed(1))
    alone, thrice = (bank(F.pixel_unshuffle(image, 2)).values for image in (grey, grey.expand(1, 3, -1, -1)))
    torch.testing.assert_close(alone, thrice, atol=1e-4, rtol=0)
    colours = F.pixel_shuffle(bank.merge(alone, grey=False), 2).mean(1, keepdim=True)
    torch.testing.assert_close(F.pixel_shuffle(bank.merge(alone, grey=True), 2), colours, atol=1e-4, rtol=0)


def test_both_sets_of_stages_start_from_weights_of_version_1():
    network, old = UnrolledNetwork(), load_solver(VERSION_1).state_dict()
    load_into(network, VERSION_1)
    for stages in (network, network.exact):
        assert all(torch.equal(stages.state_dict()[name], values) for name, values in old.items())


def test_a_reference_lends_the_erased_detail_and_not_its_shading():
    blurred, sharp, kernel = shaken("camera", 128, 11, 0.01)
    solver = build_nonblind()
    alone, guided = (
        solver(blurred, kernel, guide=Guide(sharp + 0.1, torch.full_like(sharp, trust)))
        for trust in (0.0, 1.0)
    )
    inner = (..., slice(16, -16), slice(16, -16))
    assert psnr(guided[inner], sharp[inner]) > psnr(alone[inner], sharp[inner]) + 1.5
