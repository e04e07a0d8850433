"""The nearest-neighbour field, by generalised PatchMatch (Barnes et al. 2010)."""

import math
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_above, require_count, require_non_negative
from ..ops.groups import upload
from .mapping import centres
from .patches import Lighting, PatchPair, lattice

_SEED_SIZE, _SEED_SPACING = 6, 2.0  # of the patches that are searched for exhaustively
_SEED_STRIDE = 3  # in nodes
_SCALE_STEP, _ANGLE_STEP = math.log(2) / 2, math.radians(22.5)
_JUMPS = (4, 2, 1)
_RADII = (8.0, 3.0, 1.5, 0.8, 0.4, 0.2)


class PatchMatch(nn.Module):
    """PatchMatch over position, scale and angle: each patch's best pose in the reference.

    All patches move at once: each tries its neighbours' poses at shrinking distances, then random changes.

    Parameters
    ----------
    size, stride : int
        A patch's side, and the distance between patches, in pixels.
    most_scale, most_angle : float
        The search range: a factor either way between the photos at equal area, and degrees.
    iterations : int
        Rounds of propagation and random search.
    """

    def __init__(self, size: int, stride: int, most_scale: float, most_angle: float, iterations: int) -> None:
        super().__init__()
        require_count(2, size=size)
        require_count(stride=stride, iterations=iterations)
        require_above(1, most_scale=most_scale)
        require_non_negative(most_angle=most_angle)
        self.size, self.stride, self.iterations = size, stride, iterations
        self.most_scale, self.most_angle = most_scale, math.radians(most_angle)

    def pair(self, image: Tensor, reference: Tensor) -> PatchPair:
        return PatchPair(image, reference, self.size, self.stride, self.most_scale)

    def forward(
        self, pair: PatchPair, starts: Iterable[Tensor], lighting: Lighting, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Poses (rows, columns, 2) and their costs, from the best of `starts`."""
        poses = pair.places.new_zeros(*pair.grid, 2)
        cost = torch.full_like(pair.places.real, math.inf)

        def consider(candidate: Tensor) -> None:
            nonlocal poses, cost
            candidate = self._confined(candidate, pair)
            new_cost = pair.cost(candidate, lighting)
            poses, cost = torch.where((new_cost < cost)[..., None], candidate, poses), cost.fmin(new_cost)

        for start in starts:
            consider(start)
        shape = (self.iterations, len(_RADII), *pair.grid, 2, 2)
        draws = torch.randn(shape, generator=generator, device=generator.device)
        draws[..., 1, :] /= self.size  # so that turning and scaling move a patch's rim as far as a shift
        for changes in torch.view_as_complex(upload(draws.to(cost.dtype), cost.device)):
            for jump in _JUMPS:
                for shift, dim in ((jump, 0), (jump, 1), (-jump, 0), (-jump, 1)):
                    consider(extend(poses.roll(shift, dim), pair.places - pair.places.roll(shift, dim)))
            for radius, change in zip(_RADII, changes, strict=True):
                consider(poses + radius * change)
        return poses, cost

    def seeds(self, pair: PatchPair) -> Iterator[Tensor]:
        """For each of a few scales and angles, the poses that an exhaustive search finds for some patches.

        Random starts would need far more iterations to hit a small shared region.
        """
        nodes = (torch.arange(count, device=pair.places.device) for count in pair.grid)
        rows, columns = ((each // _SEED_STRIDE * _SEED_STRIDE + 1).clamp_max(len(each) - 1) for each in nodes)
        leaders = pair.places[rows][:, columns]
        like = pair.image
        offsets = lattice(_SEED_SIZE, _SEED_SPACING, like)
        sought = leaders[::_SEED_STRIDE, ::_SEED_STRIDE]
        queries = _descriptors(pair.image_patches(sought, offsets))
        for scale in _range(math.log(self.most_scale), _SCALE_STEP):
            spacing = _SEED_SPACING * max(math.exp(scale), 0.6)
            down, across = (centres(math.ceil(side / spacing), like) * (side / 2) for side in pair.extent)
            places = torch.complex(*torch.meshgrid(across, down, indexing="xy")).flatten()
            for angle in _range(self.most_angle, _ANGLE_STEP):
                pool = torch.stack([places, torch.full_like(places, complex(scale, angle))], -1)
                best = (queries @ _descriptors(pair.reference_patches(pool, offsets)).T).argmax(1)
                found = pool[best].view(*sought.shape, 2)
                yield extend(found[rows // _SEED_STRIDE][:, columns // _SEED_STRIDE], pair.places - leaders)

    def _confined(self, poses: Tensor, pair: PatchPair) -> Tensor:
        x, y, scale, angle = torch.view_as_real(poses).flatten(-2).unbind(-1)
        limits = pair.extent[1] / 2, pair.extent[0] / 2, math.log(self.most_scale), self.most_angle
        parts = [part.clamp(-most, most) for part, most in zip((x, y, scale, angle), limits, strict=True)]
        return torch.view_as_complex(torch.stack(parts, -1).unflatten(-1, (2, 2)))


def extend(poses: Tensor, offset: Tensor) -> Tensor:
    """The poses of patches `offset` away that move rigidly with these."""
    return torch.stack([poses[..., 0] + poses[..., 1].exp() * offset, poses[..., 1]], -1)


def _range(most: float, step: float) -> list[float]:
    count = round(most / step)
    return [index * most / max(count, 1) for index in range(-count, count + 1)]


def _descriptors(patches: Tensor) -> Tensor:
    """(n, D) unit vectors of brightness and colour, less each channel's mean."""
    patches = torch.cat([patches[:1], patches[2:]]).flatten(1, -2)
    return F.normalize((patches - patches.mean(-1, keepdim=True)).transpose(0, 1).flatten(1), dim=1)
