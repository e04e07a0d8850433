import pytest

from deblur_torch.tasks.driver import take_shard


@pytest.mark.parametrize("shards", [1, 3, 12])
def test_shards_are_even_and_hold_each_item_once(shards):
    parts = [take_shard(range(10), shard, shards) for shard in range(shards)]
    assert sorted(item for part in parts for item in part) == list(range(10))
    assert max(map(len, parts)) - min(map(len, parts)) <= 1


@pytest.mark.parametrize(("shard", "shards"), [(0, 0), (-1, 2), (2, 2), (0.5, 2), (0, "2")])
def test_bad_shards(shard, shards):
    with pytest.raises(ValueError, match="shard"):
        take_shard([1, 2], shard, shards)
