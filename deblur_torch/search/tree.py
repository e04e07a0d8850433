"""A balanced median tree, in torch alone."""

import copy

import torch
from torch import Tensor

from ..config.checks import require_count
from ..ops.groups import Blocks, chunk_length, on_host
from ..ops.patches import select_rows
from .exact import ExactSearch
from .interface import Index, Search, principal_axes
from .ranking import as_candidates, as_queries, smallest


class TreeSearch(Search):
    """Approximate search in a balanced k-d tree on principal axes, in torch alone and on any device.

    Parameters
    ----------
    dimensions : int
        The number of principal axes to split along.
    leaf_size : int
        A query is compared in full with one leaf of at most this size. Larger ones find nearer matches.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import TreeSearch
    >>> pool = torch.rand(1, 900, 25)
    >>> TreeSearch()(pool[:, :3], pool).indices.flatten()
    tensor([0, 1, 2])
    """

    capturable = True

    def __init__(self, dimensions: int = 8, leaf_size: int = 128) -> None:
        super().__init__()
        require_count(dimensions=dimensions, leaf_size=leaf_size)
        self.dimensions, self.leaf_size = dimensions, leaf_size

    def index(self, pool: Tensor) -> Index:
        depth = ((pool.shape[1] - 1) // self.leaf_size).bit_length()
        if depth == 0:
            return ExactSearch().index(pool)
        return _Tree(pool, principal_axes(pool, self.dimensions), depth)

    def reindex(self, pool: Tensor, earlier: Index | None) -> Index:
        """Keeps the splits, and each vector in the leaf that held the same place of the earlier pool."""
        if not isinstance(earlier, _Tree) or earlier.pool.shape != pool.shape:
            return self.index(pool)
        return copy.copy(earlier).fill(pool)


class _Tree:
    def __init__(self, pool: Tensor, axes: Tensor, depth: int) -> None:
        batch, count, _ = pool.shape
        self.axes = axes
        self.centre = pool.mean(1, keepdim=True)
        points = pool @ axes
        # A few vectors are entered twice, so that every leaf has the same size.
        members = torch.arange(-(-count >> depth) << depth, device=pool.device).expand(batch, 1, -1)
        points = torch.cat([points, points[:, : members.shape[-1] - count]], 1)
        self.splits: list[tuple[Tensor, Tensor]] = []
        for _ in range(depth):
            half = members.shape[-1] // 2
            axis = select_rows(points, members[..., :: max(1, half // 16)]).var(2, correction=0).argmax(-1)
            places = torch.add(axis[..., None], members, alpha=points.shape[-1]).flatten(1)
            values = points.flatten(1).gather(1, places).view_as(members)
            median, members = _halve(values, members)
            self.splits.append((axis, median))
        self.members, self.repeats = (members % count).flatten(0, 1), (members >= count).flatten(0, 1)
        self.fill(pool)

    def fill(self, pool: Tensor) -> "_Tree":
        members = self.members.unflatten(0, (len(pool), -1))
        self.pool, self.leaves = pool, select_rows(as_candidates(pool - self.centre), members).flatten(0, 1)
        return self

    def __call__(self, queries: Tensor, k: int) -> Tensor:
        if k > max(1, self.members.shape[-1] // 2) or queries.shape[1] == 0:
            return ExactSearch().index(self.pool)(queries, k)
        batch, count, _ = queries.shape
        points = queries @ self.axes
        node = queries.new_zeros(batch, count, dtype=torch.long)
        for axis, median in self.splits:
            value = points.gather(2, axis.gather(1, node)[..., None])[..., 0]
            node = torch.add(value > median.gather(1, node), node, alpha=2)
        leaf = node + torch.arange(batch, device=node.device)[:, None] * (len(self.leaves) // batch)
        size = min(32, max(4, 1 << (batch * count // len(self.leaves) // 2).bit_length()))
        blocks = Blocks.by_label(leaf.flatten(), len(self.leaves), size)
        rows = as_queries(queries - self.centre).flatten(0, 1)
        chunk, found = chunk_length(queries, size * self.members.shape[-1] // 4), []
        for groups, items in zip(blocks.groups.split(chunk), blocks.items.split(chunk), strict=True):
            asked = rows.index_select(0, items.flatten()).unflatten(0, items.shape)
            distances = asked @ self.leaves.index_select(0, groups).mT
            if k > 1:
                distances.masked_fill_(self.repeats.index_select(0, groups)[:, None], torch.inf)
            found.append(smallest(distances, k))
        place = torch.cat(found).flatten(0, 1).index_select(0, blocks.slots)
        place += leaf.view(-1, 1) * self.members.shape[-1]
        return self.members.flatten().index_select(0, place.flatten()).view(batch, count, k)


def _halve(values: Tensor, members: Tensor) -> tuple[Tensor, Tensor]:
    """Split each node's members (B, nodes, n) at the median of their values, without a full sort."""
    half = values.shape[-1] // 2
    if not on_host(values):  # a GPU sorts quickly, and pays for each launch
        ordered, places = values.sort(stable=True)
        return ordered[..., half - 1], members.gather(-1, places).view(len(values), -1, half)
    lower, places = values.topk(half, largest=False, sorted=False)
    upper = values.scatter(-1, places, -torch.inf).topk(half, sorted=False).indices
    return lower.amax(-1), members.gather(-1, torch.cat([places, upper], -1)).view(len(values), -1, half)
