"""Scenes that fill the frame with one pattern. Even a sharp one seems to be explained by some kernel."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import Shape, spatial_shape
from ..ops.spots import gaussian_blur
from .dice import Dice
from .kinds import Photos, SceneMaker
from .patterns import clouds, code, contour_distance, plane_coordinates, stripes
from .scenes import photo_part


def draw_graphic(dice: Dice, with_edges: bool) -> SceneMaker:
    """A pattern's maker. Only one `with_edges` can show a blur: a blurred grating is another grating."""
    inks = [_masonry, _masonry, _lattice, _rings, _cells, _shapes, _specks, _contours, _code]
    ink = dice.choice(inks if with_edges else [_ramp, _grating, _noise])

    def scene(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
        colours = dice.rand(2, 1, 1, 1) + dice.uniform(0, 0.4) * dice.randn(2, 3, 1, 1) * dice.chance(0.6)
        colours = torch.lerp(colours, torch.tensor([0.0, 1.0]).view(2, 1, 1, 1), dice.uniform(0, 1) ** 2)
        period = max(3.0, dice.log_uniform(5, 80) / reduction)
        paper, pigment = colours.roll(dice.below(2), 0).clamp(0, 1)
        image = torch.lerp(paper, pigment, ink(shape, period, dice))
        if with_edges and dice.chance(0.6):  # a real surface has a texture and uneven light
            surface = photo_part(dice.choice(photos), shape, dice, reduction)
            texture = dice.uniform(0, 0.5) * (surface - gaussian_blur(surface[None], 2.0)[0])
            image = (image + texture) * (1 + dice.uniform(0, 0.15) * clouds(shape, 3, dice))
        return image.clamp(0, 1)

    return scene


def _masonry(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Bricks, tiles or planks, each of its own shade, between joints that may be ragged."""
    if dice.chance(0.3):
        return stripes(shape, period, dice)
    ragged = dice.uniform(0, 0.8) * dice.chance(0.6)
    down, across = (
        place + ragged * clouds(spatial_shape(place), max(shape) // 6, dice)[0]
        for place in plane_coordinates(shape, dice)
    )
    length, joint = period * dice.log_uniform(1, 6), period * dice.uniform(0.06, 0.3)
    row = (down / period).floor()
    across = across + row * length * dice.choice([0.0, 0.5, 0.5, 0.382])
    shades = dice.uniform(0, 0.5) * dice.rand(64, 64)[row.long() % 64, (across / length).floor().long() % 64]
    return _pixels(torch.where((down % period < joint) | (across % length < joint), 1, shades))


def _lattice(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Chequers, dots, honeycombs and weaves: a few waves, cut at a level."""
    down, across = (place * (2 * math.pi / period) for place in plane_coordinates(shape, dice))
    count = 2 + dice.below(2)
    angles = [turn * math.pi / count for turn in range(count)]
    waves = torch.stack([(down * math.cos(angle) + across * math.sin(angle)).cos() for angle in angles])
    field = waves.prod(0) if dice.chance(0.4) else waves.mean(0)
    return _pixels(field > dice.uniform(-0.3, 0.7) * dice.chance(0.6))


def _rings(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Concentric rings, or the spokes of a test chart."""
    down, across = _from_a_point(shape, dice)
    if dice.chance(0.5):
        phase = torch.hypot(down, across) / period
    else:
        phase = torch.atan2(down, across) / (2 * math.pi) * (4 + dice.below(60))
    return _pixels(phase % 1 < dice.uniform(0.15, 0.6))


def _cells(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Paving, foam or a map: a Voronoi diagram."""
    count = min(80, 3 + round(math.prod(shape) / period**2))
    places = torch.cartesian_prod(*(torch.arange(float(side)) for side in shape))
    distances, cells = torch.cdist(places, dice.rand(count, 2) * torch.tensor(shape)).topk(2, largest=False)
    gap, shades = distances.diff()[:, 0], dice.rand(count)[cells] * dice.uniform(0.2, 1)
    shade = torch.lerp(shades[:, 1], shades[:, 0], (0.5 + gap / 2).clamp_max(1))
    return shade.maximum((dice.uniform(0, 5) - gap).clamp(0, 1)).view(1, *shape)


def _shapes(shape: Shape, period: float, dice: Dice) -> Tensor:
    """A drawing or a chart: flat boxes, discs and outlines, one over another."""
    image, is_outlined = torch.zeros(shape), dice.chance(0.3)
    for _ in range(2 + dice.below(24)):
        down, across = ((torch.arange(side) - dice.uniform(0, side)).abs() for side in shape)
        down, size = down[:, None] * dice.log_uniform(0.4, 2.5), period * dice.log_uniform(0.4, 2)
        inside = size - (torch.hypot(down, across) if dice.chance(0.4) else torch.maximum(down, across))
        inside = dice.uniform(0.8, 2) - inside.abs() if is_outlined else inside
        image = torch.lerp(image, dice.rand(1), inside.clamp(0, 1))
    return image[None]


def _specks(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Stars or dust."""
    points = (dice.rand(1, 1, *shape) < 0.5 / period**2) * dice.randn(1, 1, *shape).exp()
    width = dice.uniform(0.4, 1.1)
    return (3 * width**2 * gaussian_blur(points, width)[0]).clamp_max(1)


def _contours(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Wood grain, a fingerprint or a contour map."""
    field = plane_coordinates(shape, dice)[0][::2, ::2] * dice.uniform(0, 1) / period
    field = field + clouds(shape, 3 + dice.below(4), dice) * (dice.uniform(3, 20) / period)
    width = dice.uniform(0.8, 1 + period / 5)
    return (width - contour_distance((2 * math.pi * field).sin())).clamp(0, 1)


def _code(shape: Shape, period: float, dice: Dice) -> Tensor:
    return code(shape, period / 2, dice)


def _ramp(shape: Shape, period: float, dice: Dice) -> Tensor:
    """A linear or radial gradient, or a clear sky."""
    linear, radial = plane_coordinates(shape, dice)[0], torch.hypot(*_from_a_point(shape, dice))
    field = dice.choice([linear, radial, clouds((2 * shape[0], 2 * shape[1]), 2 + dice.below(3), dice)[0]])
    return _pixels((field - field.min()) / (field.max() - field.min()) * dice.uniform(0, 1))


def _grating(shape: Shape, period: float, dice: Dice) -> Tensor:
    """Sine waves: straight, crossed, in rings, or ever finer as on a zone plate."""
    down, across = plane_coordinates(shape, dice)
    radius = torch.hypot(*_from_a_point(shape, dice))
    places = dice.choice([[down], [down], [down, across], [radius], [radius.square() / (2 * max(shape))]])
    return _pixels(0.5 + 0.5 * (torch.stack(places) * (2 * math.pi / period)).sin().mean(0))


def _noise(shape: Shape, period: float, dice: Dice) -> Tensor:
    """From white noise to clouds."""
    if dice.chance(0.2):
        return dice.rand(1, *shape)
    radius = torch.hypot(torch.fft.fftfreq(shape[0])[:, None], torch.fft.rfftfreq(shape[1]))
    gain = dice.choice(
        [torch.ones_like(radius), (radius + 0.01) ** -dice.uniform(0.3, 2), (-0.5 * period * radius).exp()]
    )
    field = torch.fft.irfft2(torch.fft.rfft2(dice.randn(1, *shape)) * gain, s=shape)
    return 0.5 + (field - field.mean()) / field.std() * dice.log_uniform(0.02, 0.3)


def _from_a_point(shape: Shape, dice: Dice) -> tuple[Tensor, Tensor]:
    """(2H, 2W) each: how far every half pixel lies from a point in the frame or near it."""
    down, across = (torch.arange(2 * side) / 2 - dice.uniform(-0.5, 1.5) * side for side in shape)
    return down[:, None].expand(-1, len(across)), across.expand(len(down), -1)


def _pixels(half_pixels: Tensor) -> Tensor:
    return F.avg_pool2d(half_pixels[None].float(), 2)
