"""`auto`'s pool, and the judge's patches."""

import pytest
import torch
from omegaconf import OmegaConf

from deblur_torch import build_method, config
from deblur_torch.blur import Grid, Line
from deblur_torch.methods.auto.candidates import Candidate
from deblur_torch.methods.auto.pool import Pool
from deblur_torch.methods.auto.stages import Stage
from deblur_torch.methods.decision.patches import JudgePatches, steps_for
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.overlap import similarity
from deblur_torch.simulate import sample_photo
from tests.scenes import assert_recovers, shaken

pytestmark = pytest.mark.on_host


class Wrong(Stage):
    calls = 0

    def improve(self, problem, pool, candidate):
        self.calls += 1
        return [Candidate(Line(15.0, 60.0).kernel, 1.0)]


def with_only(stage):
    method = build_method("auto", kernel_size=17)
    method.stages = torch.nn.ModuleDict({"only": stage})
    return method


def test_what_a_stage_gets_wrong_is_listed_and_not_chosen():
    blurred, _, kernel = shaken("astronaut", 128, 13, seed=1)
    found = with_only(Wrong()).estimate(blurred)
    assert_recovers(found.kernel, kernel)
    assert max(similarity(other.kernel, Line(15.0, 60.0).kernel) for other in found.candidates) > 0.99
    assert all(similarity(other.kernel, found.kernel) < 0.93 for other in found.candidates)


def test_a_sharp_photo_reaches_no_stage():
    stage = Wrong()
    kernel = with_only(stage)(sample_photo("astronaut")[None, :, 30:230, 130:330])
    assert kernel.shape == (1, 1, 1) and not stage.calls


def test_a_long_false_kernel_does_not_hide_that_a_photo_is_sharp():
    method = build_method("auto")
    problem = method.prepare(sample_photo("astronaut")[None])
    pool = Pool(problem, method.judge, method.loop)
    short, long = (Candidate(Line(length, 30.0).kernel, 1.0) for length in (2.0, 90.0))
    pool.add([short, long])
    pool.add([Candidate(long.kernel, 1.0)])
    assert pool.ranked[0] is not short and method.decision.finds_sharp(pool.outcome())


def test_no_start_is_a_part_of_a_trail_that_its_frame_cut_off():
    blur, method = Line(60.0, 30.0), build_method("auto")
    problem = method.prepare(convolve(sample_photo("astronaut")[None, :, :420, :420], blur.kernel))
    starts = method.proposers["learned"].propose(problem, Pool(problem, method.judge, method.loop))
    assert starts and min(float(start.extent()) for start in starts) > 40


def test_what_a_stage_makes_of_one_leader_is_judged_at_the_leader_s_scale(monkeypatch):
    method, steps = build_method("auto"), []
    pool = Pool(method.prepare(sample_photo("astronaut")[None]), method.judge, method.loop)
    whole, part = (Candidate(Line(length, 30.0).kernel, 1.0) for length in (60.0, 15.0))
    predict = pool.judge.predict
    monkeypatch.setattr(pool.judge, "predict", lambda *a: steps.append(a[0].step) or predict(*a))
    pool.add([whole])
    pool.add([part], [whole])
    assert steps[0] > 1 and steps == [steps[0]] * 2


def test_an_older_proposer_can_fill_the_pool():
    blurred, _, kernel = shaken("astronaut", 128, 13, seed=1)
    older = OmegaConf.to_container(config.compose("method/proposer", "l0"))
    method = build_method("auto", kernel_size=17, stages=None, **{"proposers.learned": older})
    assert_recovers(method(blurred), kernel)


def test_one_trail_at_two_scales_is_one_candidate():
    trail = Candidate(shaken(size=25)[2][None], 1.0)
    rough, other = Candidate(trail.at(2.0, 15), 2.0), Candidate(trail.kernel.mT, 1.0)
    assert Pool.distinct([trail, rough, other]) == [trail, other]


def test_rivals_of_like_length_share_a_scale_that_holds_the_longest():
    assert steps_for([5, 26, 30, 14, 150]) == [1.0, 1.5, 1.5, 1.5, 6.0]


def test_a_patch_has_the_pixels_and_the_kernel_of_its_cell():
    photo = torch.rand(1, 1, 256, 384, generator=torch.Generator().manual_seed(0))
    photo[..., :128, :] = photo[..., :256] = 0.5
    taps = torch.zeros(1, 2, 3, 7, 7)
    taps[..., 3, 3], taps[0, 1, 2] = 1, 1 / 49
    best = JudgePatches.of(photo, 1.0).best(1)
    assert torch.equal(best.image, photo[..., 128:, 256:])
    assert float(best.kernels(Grid(taps)).max()) == pytest.approx(1 / 49, rel=1e-3)
