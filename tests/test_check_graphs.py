"""The half of scripts/check_gpu.py that needs CUDA, on the stand-in for its graphs."""

import pytest
import torch

from deblur_torch import build_method
from deblur_torch.graphs.capture import DeviceGraphs
from scripts.gpu_checks import graphs

pytestmark = pytest.mark.on_host

QUICK = {"rounds": 1, "pyramid.ratio": 4.0, "kernel_step.iterations": 4, "image_step.iterations": 2}


@pytest.fixture
def script(traced_gpu, monkeypatch):
    in_thread = graphs.on_own_stream
    monkeypatch.setattr(
        graphs, "on_own_stream", lambda *arguments: traced_gpu.in_use()(in_thread)(*arguments)
    )
    for name in ("reset_peak_memory_stats", "max_memory_reserved", "set_per_process_memory_fraction"):
        monkeypatch.setattr(torch.cuda, name, lambda *_: 0)
    return graphs


def test_the_stress_tests_pass(script):
    outcomes = [row() for row in script.stress_rows(torch.device("cpu"), 2, **QUICK).values()]
    assert [outcome.passed for outcome in outcomes] == [True] * 7, outcomes


def test_a_graph_that_answers_for_the_captured_photo_fails(script, monkeypatch):
    method = build_method("l0", kernel_size=9, rounds=2)
    first, other = (script.shaken(96, 7, seed)[0] for seed in (0, 1))
    replay = DeviceGraphs.replay
    monkeypatch.setattr(
        DeviceGraphs, "replay", lambda self, key, _: replay(self, key, self._graphs[key].inputs)
    )
    assert not script.compare_graphs(method, [first, first, other]).passed
