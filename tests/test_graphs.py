"""What can be proved of CUDA graphs without a GPU: a loop launches the same work whatever the photo."""

import pytest
import torch

from deblur_torch import build_method
from deblur_torch.graphs import GraphCache, cuda_graphs
from deblur_torch.methods.steps.l0 import L0Step
from deblur_torch.ops.groups import posing_as_gpu
from tests.scenes import shaken
from tests.traced_graphs import TracingCapture

pytestmark = pytest.mark.on_host

PHOTOS = [shaken(name, 48, 7, seed=seed)[0] for seed, name in enumerate(("astronaut", "camera"))]
SHORT = {"kernel_size": 7, "rounds": 2}
METHODS = {
    "l0": SHORT,
    "michaeli": SHORT | {"search": "tree"},
    "goldstein": SHORT | {"retrieval.steps": 8, "rounds": 1},
}


@pytest.fixture(autouse=True)
def gpu_branches():
    with posing_as_gpu():
        yield


@pytest.mark.parametrize("name", METHODS)
def test_two_photos_give_one_trace_and_a_replay_gives_the_other_s_kernel(name):
    method, outlines = build_method(name, **METHODS[name]), []
    expected = [method(photo) for photo in PHOTOS]
    assert not torch.equal(*expected)
    for captured, other in ((0, 1), (1, 0)):
        with cuda_graphs(GraphCache(TracingCapture())) as cache:
            found = [method(PHOTOS[index]) for index in (captured, captured, other)]
        assert cache.outcomes["replayed"] == 2
        assert torch.equal(found[1], expected[captured]) and torch.equal(found[2], expected[other])
        outlines.append([trace.outline() for trace in cache.capture.traces])
    assert outlines[0] == outlines[1]


def test_the_default_s_loops_are_captured():
    method = build_method("auto", kernel_size=7, proposers=dict.fromkeys(("roomy", "bold", "smooth")))
    expected = method(PHOTOS[0])
    with cuda_graphs(GraphCache(TracingCapture())) as cache:
        found = [method(PHOTOS[0]) for _ in range(2)]
    assert torch.equal(found[1], expected) and cache.outcomes["replayed"] >= 4 and len(cache.outcomes) == 2


def test_a_changed_setting_gets_no_stale_graph():
    method = build_method("l0", **SHORT)
    with cuda_graphs(GraphCache(TracingCapture())):
        before = [method(PHOTOS[0]) for _ in range(2)][1]
        method.kernel_step.ridge = 3.0
        after = method(PHOTOS[0])
    assert torch.equal(after, method(PHOTOS[0])) and not torch.equal(after, before)


class Peeking(L0Step):
    capturable = True

    def forward(self, level, state):
        return super().forward(level, state) * bool(state.kernel.sum() > 0)


class Undeclared(L0Step):
    pass


@pytest.mark.parametrize(("step", "reason"), [(Peeking, "a capture failed"), (Undeclared, "not capturable")])
def test_the_fall_back_says_why_and_gives_the_right_result(step, reason, caplog):
    method = build_method("l0", **SHORT)
    expected = method(PHOTOS[0])
    method.image_step.__class__ = step
    with cuda_graphs(GraphCache(TracingCapture())) as cache, caplog.at_level("INFO"):
        assert all(torch.equal(method(PHOTOS[0]), expected) for _ in range(3))
    assert caplog.text.count(reason) == 1 and "replayed" not in cache.outcomes


def test_the_switch():
    with cuda_graphs(GraphCache(TracingCapture())) as cache, cuda_graphs(False):
        build_method("l0", **SHORT)(PHOTOS[0])
    assert not cache.outcomes
