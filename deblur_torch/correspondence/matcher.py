"""Non-rigid dense correspondence, in the manner of HaCohen et al. 2011."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from ..config.checks import require_above, require_count, require_non_negative
from ..ops.colour import luminance
from ..ops.convolution import check_images
from ..ops.filters import keep_above
from ..ops.fourier import Shape, spatial_shape
from ..ops.noise import estimate_noise
from .colour import ColourTransform
from .filling import interpolate_holes
from .flow import Flow, MatchField
from .mapping import covered_share, regrid, rescale, shape_of_area, shift, spread, warp
from .patches import Lighting
from .patchmatch import PatchMatch
from .regions import Regions

_FIRST_LIGHTING, _LATER_LIGHTING = Lighting(4.0, 0.4), Lighting(2.0, 0.25)
_MIN_NOISE = 0.003  # of a shrunk image: what is left is the error of the model
_SPARE_RESOLUTION = 1.3  # a reference up to this much finer than needed is sampled as it is
_ROUNDS_ALONE = 4


@dataclass(frozen=True)
class Match:
    """The current state of a match, and the reference that it points into."""

    reference: Tensor  # (1, C, H, W), with the channels that both photos have
    field: MatchField
    colour: ColourTransform

    def reference_for(self, shape: Shape) -> Tensor:
        """The reference, shrunk if its pixels are finer than those of the image at `shape`."""
        full_shape = spatial_shape(self.reference)
        pixels = math.prod(shape) / covered_share(self.field.mapping, self.field.verified)
        if math.prod(full_shape) < pixels * _SPARE_RESOLUTION**2:
            return self.reference
        return rescale(self.reference, shape_of_area(full_shape, pixels))

    def about(self, centres: Tensor, shape: Shape) -> "Match":
        """The match for kernels whose origins move to `centres` (rows, columns, 2), in pixels of `shape`."""
        mapping = shift(self.field.mapping, centres.permute(2, 0, 1)[None], shape)
        return replace(self, field=replace(self.field, mapping=mapping))


@dataclass(frozen=True)
class Correspondence:
    """Where each pixel of an image lies in a reference.

    Attributes
    ----------
    mapping : Tensor
        (1, H, W, 2): x and y from −1 to 1, for ``grid_sample`` with ``align_corners=False``.
    confidence : Tensor
        (1, 1, H, W), from 0 to 1.
    colour : ColourTransform
        From the reference's colours to the image's.
    warped : Tensor
        (1, C, H, W): the reference, warped and recoloured.

    Examples
    --------
    >>> import deblur_torch
    >>> from deblur_torch.simulate import stereo_pair
    >>> left, right = (view[None, :, ::5, ::5] for view in stereo_pair())
    >>> found = deblur_torch.build_method("hacohen").matcher(left, right)
    >>> bool((found.warped - left).abs().median() < 0.03)
    True
    """

    mapping: Tensor
    confidence: Tensor
    colour: ColourTransform
    warped: Tensor


class Matcher(nn.Module):
    """Dense, non-rigid matching of two photos (1, C, H, W): a `Correspondence`, or None if they share little.

    Parameters
    ----------
    patchmatch, regions, flow : Module
        The wide search, the choice of its coherent regions, and the refinement to a fraction of a pixel.
    search_size, second_size, most_size : int
        Roots of pixel counts: of the first search, of the last level that is searched again, and of the
        last that is refined.
    ratio : float
        Between the scales of two levels.
    least_share : float
        Photos match while the verified part is at least this share of the image.

    References
    ----------
    Y. HaCohen, E. Shechtman, D. Goldman and D. Lischinski, SIGGRAPH 2011 (NRDC), in outline.

    Examples
    --------
    >>> import deblur_torch
    >>> from deblur_torch.simulate import stereo_pair
    >>> left, right = (view[None, :, ::5, ::5] for view in stereo_pair())
    >>> found = deblur_torch.build_method("hacohen").matcher(left, right)
    >>> bool(found.confidence.mean() > 0.5)
    True
    """

    def __init__(
        self,
        patchmatch: PatchMatch,
        regions: Regions,
        flow: Flow,
        search_size: int,
        second_size: int,
        most_size: int,
        ratio: float,
        least_share: float,
    ) -> None:
        super().__init__()
        require_count(32, search_size=search_size)
        require_count(0, second_size=second_size)
        require_count(search_size, most_size=most_size)
        require_above(1, ratio=ratio)
        require_non_negative(least_share=least_share)
        self.patchmatch, self.regions, self.flow = patchmatch, regions, flow
        self.search_size, self.second_size, self.most_size = search_size, second_size, most_size
        self.ratio, self.least_share = ratio, least_share

    @torch.no_grad()
    def forward(self, image: Tensor, reference: Tensor, seed: int = 0) -> Correspondence | None:
        """Match two sharp photos (1, C, H, W) of any sizes. None if they share too little."""
        image, reference = common_channels(image, reference)
        generator = torch.Generator().manual_seed(seed)
        match = self.search(image, reference, generator)
        if match is None:
            return None
        whole, noise = spatial_shape(image), estimate_noise(luminance(image))
        for shape in self.shapes(whole):
            level, source = rescale(image, shape), match.reference_for(shape)
            match = self.search_again(match, level, generator)
            field, colour, grey = match.field.regrid(self.flow.nodes(shape)), match.colour, luminance(level)
            for _ in range(_ROUNDS_ALONE):
                warped = warp(source, field.mapping, shape)
                colour = ColourTransform.fit(warped, level, spread(field.confidence, shape))
                field = self.flow(field, grey, luminance(colour(warped)), noise_at(noise, shape, whole))
            if not self.holds(field):
                return None
            match = Match(reference, field, colour)
        mapping, confidence = match.field.mapping, spread(match.field.confidence, whole)
        warped = match.colour(warp(match.reference_for(whole), mapping, whole))
        return Correspondence(regrid(mapping, whole).permute(0, 2, 3, 1), confidence, match.colour, warped)

    def search(self, image: Tensor, reference: Tensor, generator: torch.Generator) -> Match | None:
        """The coarse match of two photos with the same channels, if there is one."""
        shape = shape_of_area(spatial_shape(image), min(self.search_size**2, image[0, 0].numel()))
        extent = shape_of_area(spatial_shape(reference), math.prod(shape))
        smallest = 2 * max(self.patchmatch.size, self.patchmatch.stride)
        if min(*shape, *extent, *spatial_shape(reference)) < smallest:
            return None
        image = rescale(image, shape)
        small = _searchable(reference, shape)
        pair = self.patchmatch.pair(image, small)
        starts = self.patchmatch.seeds(pair)
        # The colours of the first pass's regions narrow the second.
        for lighting in (_FIRST_LIGHTING, _LATER_LIGHTING):
            poses, cost = self.patchmatch(pair, starts, lighting, generator)
            confidence = self.regions(pair.places, poses, cost)
            field = MatchField.unchecked(interpolate_holes(pair.mapping(poses), confidence), confidence)
            if not self.holds(field):
                return None
            warped = warp(rescale(small, extent), field.mapping, shape)
            colour = ColourTransform.fit(warped, image, spread(confidence, shape))
            pair, starts = self.patchmatch.pair(image, colour(small)), iter([poses])
        return Match(reference, field, colour)

    def search_again(self, match: Match, image: Tensor, generator: torch.Generator) -> Match:
        """Look for what is still unmatched, from the mapping so far, if `image` is small enough."""
        if math.prod(spatial_shape(image)) > self.second_size**2:
            return match
        field, nodes = match.field, spatial_shape(match.field.mapping)
        pair = self.patchmatch.pair(image, match.colour(_searchable(match.reference, spatial_shape(image))))
        poses, cost = self.patchmatch(pair, [pair.poses(field.mapping)], _LATER_LIGHTING, generator)
        kept = keep_above(field.verified, 0.5)
        found = keep_above(spread(self.regions(pair.places, poses, cost), nodes), 0.99)
        mapping = torch.lerp(regrid(pair.mapping(poses), nodes), field.mapping, kept)
        return replace(match, field=replace(field, mapping=interpolate_holes(mapping, kept.maximum(found))))

    def shapes(self, whole: Shape) -> list[Shape]:
        """The levels' shapes, coarsest first."""
        finest = min(math.prod(whole), self.most_size**2)
        count = max(0, round(math.log(finest / self.search_size**2, self.ratio) / 2))
        return [shape_of_area(whole, finest / self.ratio ** (2 * index)) for index in range(count, -1, -1)]

    def holds(self, field: MatchField) -> bool:
        """Whether enough matches to go on. Reads back from the device."""
        return float(field.verified.mean()) > self.least_share


def _searchable(reference: Tensor, shape: Shape) -> Tensor:
    """The reference with no more pixels than a search at `shape` can use."""
    full_shape = spatial_shape(reference)
    return rescale(reference, shape_of_area(full_shape, min(4 * math.prod(shape), math.prod(full_shape))))


def common_channels(image: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    """Both photos in colour if both have any, and otherwise in grey. Reads back from the device."""
    for photo in (image, reference):
        check_images(photo)
        if len(photo) != 1:
            raise ValueError(f"photos are matched one pair at a time, got a batch of {len(photo)}")
    if all(photo.shape[1] == 3 and not torch.equal(photo[:, 0], photo[:, 2]) for photo in (image, reference)):
        return image, reference.to(image)
    return luminance(image), luminance(reference.to(image))


def noise_at(noise: Tensor, shape: Shape, whole: Shape) -> Tensor:
    """What is left of the noise when an image is shrunk to `shape`."""
    return (noise * (shape[0] / whole[0])).clamp_min(_MIN_NOISE)
