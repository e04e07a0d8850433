"""What can be proved of CUDA graphs without a GPU: a loop launches the same work whatever the photo."""

import numpy as np
import pytest
import torch
from torch import nn

from deblur_torch import build_method, config
from deblur_torch.graphs import GraphCache, cuda_graphs
from deblur_torch.methods import CoarseToFine
from deblur_torch.methods.steps.l0 import L0Step
from tests.scenes import shaken

pytestmark = pytest.mark.on_host

PHOTOS = [shaken(name, 48, 7, seed=seed)[0] for seed, name in enumerate(("astronaut", "camera"))]
SHORT = {"kernel_size": 7, "rounds": 2}
TINY = SHORT | {"kernel_step.iterations": 6, "image_step.iterations": 4, "least_tap": 0.0}
METHODS = {
    "l0": SHORT,
    "michaeli": SHORT | {"search": "tree"},
    "goldstein": SHORT | {"retrieval.steps": 8, "rounds": 1},
}


@pytest.mark.parametrize("name", METHODS)
def test_two_photos_give_one_trace_and_a_replay_gives_the_other_s_kernel(name, traced_gpu):
    method = build_method(name, **METHODS[name])
    expected = [method(photo) for photo in PHOTOS]
    assert not torch.equal(*expected)
    for captured, other in ((0, 1), (1, 0)):
        with cuda_graphs(GraphCache()) as cache:
            found = [method(PHOTOS[index]) for index in (captured, captured, other)]
        assert cache.outcomes["replayed"] == 2
        assert torch.equal(found[1], expected[captured]) and torch.equal(found[2], expected[other])
        del cache
    first, second = traced_gpu.outlines
    assert first == second


def test_the_default_s_learned_steps_run_eagerly(traced_gpu):
    method = build_method("auto", kernel_size=7)
    with cuda_graphs(GraphCache()) as cache:
        expected, found = (method(PHOTOS[0]) for _ in range(2))
    assert torch.equal(found, expected) and not cache.outcomes["replayed"]


def test_the_default_search_is_captured_where_it_is_the_tree(traced_gpu, monkeypatch):
    monkeypatch.setattr("deblur_torch.search.auto.faiss_has_gpu", lambda: False)
    method = build_method("michaeli", kernel_size=5, rounds=1)
    with cuda_graphs(GraphCache()) as cache:
        assert torch.equal(method(PHOTOS[0]), method(PHOTOS[0])) and cache.outcomes["replayed"] == 1


def test_graphs_are_off_unless_asked_for(traced_gpu):
    method = build_method("l0", **TINY)
    method(PHOTOS[0]), method(PHOTOS[0])
    with cuda_graphs(GraphCache()) as cache, cuda_graphs(False):
        method(PHOTOS[0])
    assert not traced_gpu.outlines and not cache.outcomes
    assert "cuda_graphs: false" in (config.CONFIG_DIR / "config.yaml").read_text()


class Gain(nn.Module):
    value = 1.0

    def forward(self, image):
        return image**self.value


class Declared(L0Step):
    capturable = True

    def forward(self, level, state):
        return getattr(self, "inner", abs)(super().forward(level, state).abs()) ** float(self._power[0])


class Peeking(L0Step):
    capturable = True

    def forward(self, level, state):
        return super().forward(level, state) * bool(state.kernel.sum() > 0)


class Undeclared(L0Step):
    pass


class Squaring(CoarseToFine):
    power = 1.0

    def _alternate(self, level, state):
        state.kernel = super()._alternate(level, state).kernel ** self.power
        return state


def with_step(kind, **attributes):
    method = build_method("l0", **TINY)
    method.image_step.__class__ = kind
    for name, value in {"_power": [1.0], **attributes}.items():
        setattr(method.image_step, name, value)
    return method


def subclassed():
    method = with_step(L0Step)
    method.__class__ = Squaring
    return method


CHANGES = {
    "a setting": (lambda: with_step(L0Step), lambda method: setattr(method.kernel_step, "ridge", 3.0)),
    "a private list": (lambda: with_step(Declared), lambda method: method.image_step._power.insert(0, 2.0)),
    "an array": (
        lambda: with_step(Declared, _power=np.ones(1)),
        lambda method: method.image_step._power.fill(2.0),
    ),
    "an inner module": (
        lambda: with_step(Declared, inner=type("Gain", (Gain,), {})()),
        lambda method: setattr(type(method.image_step.inner), "value", 2.0),
    ),
    "a subclass's setting": (subclassed, lambda method: setattr(method, "power", 2.0)),
    "a hook": (
        lambda: with_step(L0Step),
        lambda method: method.image_step.register_forward_hook(lambda *call: call[2].square()),
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_gets_no_stale_graph(change, traced_gpu):
    build, alter = CHANGES[change]
    method = build()
    with cuda_graphs(GraphCache()):
        before = [method(PHOTOS[0]) for _ in range(2)][1]
        alter(method)
        after = method(PHOTOS[0])
    assert torch.equal(after, method(PHOTOS[0])) and not torch.equal(after, before)


def test_a_global_hook_sees_every_call(traced_gpu):
    method, calls = with_step(L0Step), []
    hook = nn.modules.module.register_module_forward_hook(lambda part, *_: calls.append(type(part)))
    with hook, cuda_graphs(GraphCache()):
        counts = [method(PHOTOS[0]) is None or calls.count(L0Step) for _ in range(3)]
    assert counts == [counts[0] * runs for runs in (1, 2, 3)] and counts[0] > 0


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: with_step(Peeking), "a capture failed: operation not permitted"),
        (lambda: with_step(Undeclared), "Undeclared is not capturable"),
        (lambda: with_step(Declared, inner=Gain()), "Gain is not capturable"),
    ],
)
def test_the_fall_back_says_why_and_gives_the_right_result(build, reason, caplog, traced_gpu):
    method = build()
    expected = method(PHOTOS[0])
    with cuda_graphs(GraphCache()) as cache, caplog.at_level("INFO"):
        assert all(torch.equal(method(PHOTOS[0]), expected) for _ in range(3))
    assert caplog.text.count(reason) == 1 and "replayed" not in cache.outcomes
    assert traced_gpu.current_stream() is traced_gpu.default_stream
