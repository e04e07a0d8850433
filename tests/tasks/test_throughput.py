import numpy as np
import pytest
import torch

from deblur_torch import api
from deblur_torch.tasks import driver
from deblur_torch.tasks.driver import Batcher, read_ahead
from tests.tasks.photos import BLURRED, save


def test_items_of_one_key_run_together_and_come_back_in_order():
    batches = []
    answers = Batcher(3)(range(8), lambda n: n % 2 if n else None, lambda own: batches.append(own) or own)
    assert list(answers) == [(0, None), *((n, n) for n in range(1, 7)), (7, None)]
    assert batches == [[1, 3, 5], [2, 4, 6]]


def test_the_batch_is_halved_for_good_when_memory_runs_out():
    sizes = []

    def work(items):
        sizes.append(len(items))
        if len(items) > 2:
            raise torch.OutOfMemoryError("CUDA")
        return items

    assert [answer for _, answer in Batcher(8)(range(8), lambda _: 0, work)] == list(range(8))
    assert sizes == [8, 4, 2, 2, 2, 2]


def test_a_batch_that_fails_says_why(caplog):
    assert list(Batcher(2)(range(2), lambda _: 0, lambda items: 1 / 0)) == [(0, None), (1, None)]
    assert "a batch of 2 failed, so each runs alone: ZeroDivisionError" in caplog.text


def test_reading_runs_ahead_but_not_far_and_a_failure_waits_for_its_turn():
    asked = []

    def items():
        for number in range(-1, 50):
            asked.append(number)
            yield number

    reader = read_ahead(items(), lambda number: 6 // number, 3, lambda _: 0)
    assert next(reader) == [(-1, -6), (0, None), (1, 6)] and len(asked) == 7


def test_a_folder_in_batches_gives_each_photo_its_own_kernel(deblur, monkeypatch, tmp_path):
    sizes, estimate = [], api.estimate
    monkeypatch.setattr(api, "estimate", lambda x, **rest: sizes.append(len(x)) or estimate(x, **rest))
    save("in/b.png", BLURRED[:50])
    save("in/c.png", np.rot90(BLURRED))
    (tmp_path / "in/d.png").write_text("broken")
    for size in (1, 4):
        with pytest.raises(ValueError, match="1 of 4 photos failed"):
            deblur("in", f"out{size}", kernel=None, kernel_size=7, task={"batch_size": size})
    assert sizes == [2]
    for name in "abc":
        np.testing.assert_allclose(*(np.load(f"out{size}/{name}_kernel.npy") for size in (1, 4)), atol=0.01)


def test_what_waits_is_bounded_in_pixels():
    megapixels, read = [20] * 12 + [26, 20], []
    reader = read_ahead(range(14), lambda n: read.append(n) or n, 16, lambda n: megapixels[n] * 10**6)
    assert len(next(reader)) == 5 and len(read) <= 10
    assert list(reader)[-1] == [(10, 10), (11, 11), (12, None), (13, 13)]


def test_a_folder_is_read_ahead_by_its_pixels_and_not_by_its_bytes(deblur, monkeypatch):
    sizes, estimate = [], api.estimate
    monkeypatch.setattr(api, "estimate", lambda x, **rest: sizes.append(x.shape[::2]) or estimate(x, **rest))
    monkeypatch.setattr(driver, "_MAX_PIXELS", 4 * 50 * 64)
    save("in/b.png", BLURRED // 64 * 64)
    for name in "cd":
        save(f"in/{name}.bmp", BLURRED[:50])
    deblur("in", kernel=None, kernel_size=7, task={"batch_size": 2})
    assert sizes == [(2, 50)]
