"""Split photos or cases among the jobs of a sweep."""

from collections.abc import Sequence
from typing import TypeVar

from ..config.checks import require_count

Item = TypeVar("Item")


def take_shard(items: Sequence[Item], shard: int, shards: int) -> list[Item]:
    """Every `shards`-th item, starting at `shard`. Interleaving gives the jobs like amounts of work."""
    require_count(shards=shards)
    if type(shard) is not int or not 0 <= shard < shards:
        raise ValueError(f"with shards={shards}, shard must be from 0 to {shards - 1}, got {shard!r}")
    return list(items[shard::shards])
