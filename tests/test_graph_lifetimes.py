"""Graphs against the rules of streams, workspaces, plans and memory that the stand-in keeps."""

import threading
from types import SimpleNamespace

import pytest
import torch
from submitit.core.utils import UncompletedJobError

from deblur_torch import graphs
from deblur_torch.graphs import GraphCache, by_graph, cuda_graphs
from deblur_torch.pipeline.timing import clock
from deblur_torch.tasks.driver import Batcher
from tests.traced_graphs import Corruption

pytestmark = pytest.mark.on_host


def loop(values):
    """It needs a plan and a workspace."""
    return [torch.fft.rfft(values @ values.T).abs()]


def run(side, seed=0, work=loop):
    """Assert that a call gives the right result, and say whether a graph gave it."""
    values = torch.rand(side, 3, generator=torch.Generator().manual_seed(seed))
    with torch.no_grad():
        replayed = by_graph(work, [values], [], work)
    assert replayed is None or torch.equal(replayed[0], loop(values)[0])
    return replayed is not None


def capture(*sides):
    assert [run(side) for side in sides for _ in range(2)] == [False, True] * len(sides)


@pytest.fixture
def cache(traced_gpu):
    with cuda_graphs(GraphCache()) as cache:
        yield cache


def test_the_stand_in_frees_a_workspace_with_any_graph_of_its_stream(traced_gpu):
    stream, values, pair = torch.cuda.Stream(), torch.rand(4, 3), [torch.cuda.CUDAGraph() for _ in range(2)]
    with torch.cuda.stream(stream):
        loop(values)
    for graph in pair:
        with torch.cuda.graph(graph, stream=stream):
            loop(values)
    pair[0].replay(), pair[1].reset()
    with pytest.raises(Corruption, match="workspace"):
        pair[0].replay()


def test_more_shapes_than_there_are_graphs_or_streams(cache, traced_gpu):
    live = []
    for seed in range(3):
        for side in (*range(2, 62), *range(61, 1, -1)):
            run(side, seed)
            live.append(traced_gpu.live_graphs())
    assert live == sorted(live) and live[-1] == 48 and len(traced_gpu.outlines) == 48


def test_a_full_set_that_is_no_longer_used_makes_way(cache, traced_gpu):
    capture(*range(2, 50))
    assert [run(50, seed) for seed in range(52)] == [False] * 49 + [True] * 3
    assert traced_gpu.live_graphs() == 1


def test_graphs_share_their_memory(cache, traced_gpu):
    capture(40)
    largest = traced_gpu.reserved()
    capture(*range(30, 40))
    assert traced_gpu.reserved() == largest > 0


def test_a_cache_frees_its_graphs_but_not_under_another(traced_gpu):
    caches = [GraphCache() for _ in range(34)]
    for side, cache in enumerate(caches, 2):
        with cuda_graphs(cache):
            capture(side)
    del caches[1:], cache
    with cuda_graphs(caches.pop()):
        assert run(2, seed=1)
    assert traced_gpu.live_graphs() == 0


def test_a_stranger_s_graph_on_the_same_stream_may_be_destroyed(cache):
    capture(5)
    for _ in range(32):
        with torch.cuda.graph(torch.cuda.CUDAGraph(), stream=torch.cuda.Stream()):
            torch.ones(1)
    assert run(5, seed=1)


def test_out_of_memory_in_a_capture_drops_all_graphs_and_the_work_goes_on(cache, traced_gpu, caplog):
    capture(4, 5)
    traced_gpu.capacity = 2 * traced_gpu.reserved()
    assert [run(side) for side in (50, 50, 50, 4)] == [False] * 4
    assert traced_gpu.reserved() == 0 and caplog.text.count("CUDA out of memory") == 1


def test_a_batch_that_runs_out_of_memory_gets_that_of_the_graphs(cache, traced_gpu):
    def work(items):
        if traced_gpu.reserved():
            raise torch.OutOfMemoryError("CUDA")
        return items

    capture(4)
    assert [answer for _, answer in Batcher(4)(range(4), lambda _: 0, work)] == [0, 1, 2, 3]
    assert run(4, seed=1)


def test_released_graphs_are_captured_again(cache, traced_gpu):
    capture(4, 5)
    graphs.release_gpu_memory()
    assert traced_gpu.reserved() == 0 and run(5, seed=1) and traced_gpu.live_graphs() == 1


@pytest.mark.parametrize("grows_back", [False, True])
def test_a_graph_does_not_outlive_a_cleared_plan_cache(grows_back, cache, traced_gpu):
    capture(4, 5)
    traced_gpu.plans.clear()
    for length in range(100, 100 + 9 * grows_back):
        torch.fft.rfft(torch.ones(length))
    assert run(4, seed=1) and run(5, seed=1)


def test_a_full_plan_cache_stops_the_graphs(cache, traced_gpu):
    traced_gpu.plans.max_size = 8
    capture(4)
    for length in range(100, 108):
        torch.fft.rfft(torch.ones(length))
    assert not run(4, seed=1) and traced_gpu.live_graphs() == 0
    traced_gpu.plans.clear()
    assert run(4, seed=2)


@pytest.mark.parametrize("is_broken", [False, True])
@pytest.mark.parametrize("error", [UncompletedJobError, KeyboardInterrupt, ValueError])
def test_an_interruption_of_a_capture_comes_through(error, is_broken, cache, traced_gpu):
    def interrupted(values):
        if torch.cuda.is_current_stream_capturing():
            traced_gpu.capturing.is_broken = is_broken
            raise error("stop")
        return loop(values)

    capture(4)
    run(5, work=interrupted)
    with pytest.raises(error, match="stop"):
        run(5, work=interrupted)
    assert traced_gpu.current_stream() is traced_gpu.default_stream and traced_gpu.live_graphs() == 0
    assert run(4, seed=1)


def in_thread(gpu, cache, work):
    """A started thread, and the list that its result will be in."""
    results = []

    def target():
        with gpu.in_use(), cuda_graphs(cache):
            results.append(work())

    thread = threading.Thread(target=target)
    thread.start()
    return thread, results


def test_a_thread_that_cuts_in_before_a_replay_takes_no_other_s_result(cache, traced_gpu):
    started = []

    def cut_in():
        traced_gpu.before_replay = lambda: None
        started.extend(in_thread(traced_gpu, cache, lambda: run(4, seed=2)))
        started[0].join(0.2)  # in vain, if it has to wait its turn

    capture(4)
    traced_gpu.before_replay = cut_in
    assert run(4, seed=1)
    started[0].join()
    assert started[1] == [True]


def test_replays_on_two_streams_wait_for_each_other(cache):
    capture(4, 5)
    with torch.cuda.stream(torch.cuda.Stream()):
        assert run(4, seed=1)
    assert run(5, seed=1)


def test_another_thread_s_timing_does_not_break_a_capture(cache, traced_gpu):
    on_gpu, times = SimpleNamespace(is_cuda=True, device=torch.device("cuda")), []

    def crowded(values):
        if torch.cuda.is_current_stream_capturing():
            thread, results = in_thread(traced_gpu, False, lambda: clock(on_gpu))
            thread.join()
            times.extend(results)
        return loop(values)

    assert [run(4, work=crowded) for _ in range(2)] == [False, True] and len(times) == 1


def test_a_loop_within_a_capture_joins_it(cache, traced_gpu):
    def outer(values):
        return by_graph(loop, [values], [], loop) or loop(values)

    capture(4)
    assert [run(4, seed, outer) for seed in range(3)] == [False, True, True]
    values, theirs = torch.rand(4, 3), torch.cuda.CUDAGraph()
    with torch.no_grad(), torch.cuda.graph(theirs, stream=torch.cuda.Stream()):
        assert by_graph(loop, [values], [], loop) is None
