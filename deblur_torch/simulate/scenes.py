"""What the simulated camera is pointed at: parts of sharp photos, pages of text, and streets after dark."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..ops.borders import raised_cosine
from ..ops.fourier import Shape, spatial_shape
from ..ops.resampling import resize
from ..ops.spots import gaussian_blur
from .dice import Dice
from .lights import with_lights
from .pages import text_page
from .patterns import clouds


def draw_scene(
    photos: Sequence[Tensor], shape: Shape, dice: Dice, text: float = 0.1, night: float = 0.1
) -> Tensor:
    """Draw a scene for a `Camera` to shoot: part of a photo or a page, perhaps dimmed or lit.

    Parameters
    ----------
    photos : sequence of Tensor
        Sharp photos (C, H, W), from 0 to 1 or in 8 bits.
    shape : (int, int)
        The scene's height and width.
    dice : Dice
        The source of the draws.
    text, night : float
        The chances of a page of text, and of a dim scene with lamps.

    Returns
    -------
    Tensor
        (3, H, W), with values above 1 for lights that will clip.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, draw_scene
    >>> bool(draw_scene([Dice(0).rand(3, 80, 80)], (64, 64), Dice(1), night=1.0).max() > 1)
    True
    """
    scene = text_page(shape, dice) if dice.chance(text) else photo_part(dice.choice(photos), shape, dice)
    if dice.chance(night):
        return with_lights(scene * dice.uniform(0.2, 0.7), dice)
    return exposed(scene, dice)


def exposed(scene: Tensor, dice: Dice) -> Tensor:
    """`scene` as it is, dimmed, or with its highlights raised above white."""
    if dice.chance(0.3):
        return scene * dice.uniform(0.3, 1.0)
    if dice.chance(0.3):
        # What was white in the photo was probably brighter still.
        return scene + dice.uniform(0, 0.8) * (10 * (scene - 0.9)).clamp_min(0).square()
    return scene


def photo_part(photo: Tensor, shape: Shape, dice: Dice, reduction: float = 1.0) -> Tensor:
    """A window of `photo` (C, H, W), flipped, and scaled down by up to 2 · `reduction`.

    A small photo is mirrored.
    """
    room = min(photo.shape[dim + 1] / shape[dim] for dim in (0, 1))
    scale = max(1.0, min(reduction * dice.uniform(0.7, 2.0), room))
    for dim in (1, 2):
        length = round(shape[dim - 1] * scale)
        while photo.shape[dim] < length:
            photo = torch.cat([photo, photo.flip(dim)], dim)
        photo = photo.narrow(dim, dice.below(photo.shape[dim] - length + 1), length)
    part = photo / 255 if photo.dtype == torch.uint8 else photo
    part = resize(part[None], shape, 3)[0].clamp(0, 1).expand(3, -1, -1)
    return part.flip([dim for dim, chance in enumerate((0.15, 0.2, 0.5)) if dice.chance(chance)])


def before_soft_background(subject: Tensor, background: Tensor, softness: float, dice: Dice) -> Tensor:
    """`subject` inside a smooth outline, and `background` out of focus by a Gaussian of `softness` pixels."""
    field = clouds(spatial_shape(subject), 3 + dice.below(3), dice)
    inside = field - field.flatten().quantile(dice.uniform(0.3, 0.85))
    slope = field.diff(dim=1).abs().mean() + field.diff(dim=2).abs().mean()
    outline = torch.sigmoid(inside / (slope * dice.uniform(0.2, 0.8)))
    return torch.lerp(gaussian_blur(background[None], softness)[0], subject, outline)


def continued(images: Tensor, margin: int) -> Tensor:
    """Periodic `images`, larger by `margin` on each side."""
    rows, columns = (torch.arange(-margin, side + margin) % side for side in spatial_shape(images))
    return images[..., rows[:, None], columns]


def wrapped_around(scene: Tensor, overlap: int) -> Tensor:
    """`scene`, smaller by `overlap` each way, with opposite edges faded into each other."""
    for _ in range(2):
        joint = torch.lerp(scene[..., -overlap:], scene[..., :overlap], raised_cosine(overlap, scene))
        scene = torch.cat([joint, scene[..., overlap:-overlap]], -1).mT
    return scene.contiguous()
