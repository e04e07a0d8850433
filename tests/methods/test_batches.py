import pytest
import torch

from deblur_torch import build_method, build_nonblind, deblur
from deblur_torch.methods import Estimate
from deblur_torch.methods.auto.refinement import frame_size
from deblur_torch.ops.kernels import delta_kernel, reframe
from deblur_torch.pipeline.batches import in_groups, join, split
from tests.scenes import shaken


def test_groups_see_their_own_rows_and_answer_in_the_batch_s_order():
    images, seen = (torch.arange(4.0) / 4).view(4, 1, 1, 1).expand(-1, -1, 8, 8), []

    def run(group):
        seen.append((group.key, group.pick(torch.arange(8)).tolist()))
        return group.problem.image[:, 0, 0, 0].tolist()

    assert in_groups(build_method("l0").prepare(images), "abaa", run) == [0, 0.25, 0.5, 0.75]
    assert seen == [("a", [0, 1, 4, 5, 6, 7]), ("b", [2, 3])]


def test_each_warning_stays_with_its_image():
    images = torch.zeros(12, 1, 4, 4)
    notes = [(f"note {index}",) * (index % 3) for index in range(12)]
    batch = join([Estimate(delta_kernel(3, images[:1]), warnings=own) for own in notes], images)
    assert [found.warnings for found in split(batch)] == notes
    assert [found.warnings for found in split(Estimate(batch.kernel, warnings=("all",)))] == [("all",)] * 12


def test_a_batch_keeps_what_each_image_would_keep_alone():
    """The judge's grid follows the blur's length, so a short and a long blur give unlike maps."""
    generator = torch.Generator().manual_seed(0)
    images, delta = torch.rand(4, 1, 40, 50, generator=generator), torch.ones(1, 1, 1)
    alone = [Estimate(delta, kept=torch.rand(1, 1, side, side, generator=generator)) for side in (3, 2)]
    alone += [Estimate(delta), Estimate.unchanged(delta, "sharp")]
    solver = build_nonblind("wiener", noise=0.1)
    for count in (4, 3):
        batch, estimates = images[-count:], alone[-count:]
        together = deblur(batch, nonblind=solver, kernel=join(estimates, batch)).image
        for image, found, result in zip(batch, estimates, together, strict=True):
            torch.testing.assert_close(result, deblur(image, nonblind=solver, kernel=found).image)
        assert torch.equal(together[-1], batch[-1]) and not torch.allclose(together[-2], batch[-2])


def test_unlike_grids_of_kernels_join():
    grids = [torch.ones(1, side, side, 3, 3) / 9 for side in (2, 3)]
    batch = join([Estimate(grid) for grid in grids], torch.zeros(2, 1, 8, 8))
    assert [found.blur.kernels.shape for found in split(batch)] == [grid.shape for grid in grids]


def test_a_rung_is_the_least_that_holds_the_side():
    assert [frame_size(side) for side in (1, 7, 7.1, 16, 24, 31, 48, 151)] == [7, 7, 9, 19, 31, 31, 63, 159]


def test_auto_treats_unlike_images_of_a_batch_as_it_does_alone(device64):
    """A long blur, a short one and none need different frames, and get different decisions."""
    long, short = shaken("astronaut", 112, 21), shaken("camera", 112, 7)
    images = torch.cat([long[0], short[1], short[0]]).to(device64, torch.float64)
    method = build_method("auto", kernel_size=25)
    together = split(method.estimate(images))
    for image, found in zip(images, together, strict=True):
        alone = method.estimate(image[None])
        torch.testing.assert_close(reframe(found.kernel, 37), reframe(alone.kernel, 37), atol=1e-5, rtol=0)
        torch.testing.assert_close(found.confidence, alone.confidence, atol=1e-4, rtol=0)
        assert found.warnings == alone.warnings
    assert len({float(found.kernel.max()) == 1 for found in together}) == 2


def test_an_unmatched_pair_is_refined_whatever_its_batch_mates_do():
    class Narrow(torch.nn.Module):
        def forward(self, problem, kernel):
            return delta_kernel(kernel.shape[-1], kernel)

    blurred, sharp, _ = shaken("astronaut", 96, 7)
    method = build_method("hacohen", kernel_size=9)
    method.refine = Narrow()
    matched, unmatched = method(blurred.repeat(2, 1, 1, 1), torch.cat([sharp, 0 * sharp]))
    assert matched.max() < 0.5 and unmatched.max() == 1


@pytest.mark.parametrize(
    "settings", [{"mask": (8, 8, 96, 96)}, {"region": (8, 8, 96, 96), "blur": "line"}, {"blur": "disc"}]
)
def test_a_marked_part_or_a_fitted_model_gives_in_a_batch_what_it_gives_alone(settings):
    images = torch.cat([shaken(name, 112, 7)[0] for name in ("astronaut", "camera")])
    method, solver = build_method("l0", kernel_size=11, rounds=1), build_nonblind("wiener")
    together = deblur(images, method, solver, **settings)
    alone = deblur(images[1], method, solver, **settings)
    torch.testing.assert_close(together.image[1], alone.image, atol=1e-3, rtol=0)
    assert {f"image 1: {note}" for note in alone.warnings} <= set(together.warnings)


def test_each_image_of_a_batch_keeps_its_own_extent_of_the_blur():
    images, kernel = shaken(side=48)[0].repeat(2, 1, 1, 1), torch.ones(1, 3, 3) / 9
    found = join([Estimate(kernel, local=is_local) for is_local in (True, False)], images)
    outside = (deblur(images, nonblind="wiener", kernel=found, region=(0, 0, 24, 48)).image - images)[
        ..., 24:
    ]
    assert outside.flatten(1).any(1).tolist() == [False, True]
