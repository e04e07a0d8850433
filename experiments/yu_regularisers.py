"""Yu, Chang and Xiao's Tables 1 and 2 and Fig. 4: where do the regularisers prefer the sharp image?

python -m experiments.yu_regularisers docs/figures
"""

import argparse
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor

from deblur_torch import config
from deblur_torch.io.atomic import atomic_write
from deblur_torch.methods.yu.image_step import EdgePatchStep
from deblur_torch.ops import Patches, SincResample
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.convolution import convolve
from deblur_torch.simulate import sample_photo
from deblur_torch.simulate.samples import PHOTOS

BOXES = {"sharp": 1, "2×2 blur": 2, "3×3 blur": 3, "5×5 blur": 5}
SHOWN = "2×2 blur"
MARGIN = 2  # the widest box's reach beyond the photo
TRAINING_CALLS = 20


def box_blur(image: Tensor, side: int) -> Tensor:
    return convolve(image, torch.full((side, side), side**-2.0))[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def patch_errors(step: EdgePatchStep, images: dict[str, Tensor]) -> dict[str, dict[str, Tensor]]:
    """For each regulariser and image, every patch's mean squared error, row by row (Eqs. 8 and 9)."""
    cut, generator = Patches(step.patch_size), torch.Generator().manual_seed(0)
    training = cut(SincResample(1 / step.non_local.scale_gap)(images[SHOWN]))
    dictionary = step.sparse.learn(training, generator)
    for _ in range(TRAINING_CALLS - 1):
        dictionary = step.sparse.learn(training, generator, dictionary)
    errors: dict[str, dict[str, Tensor]] = {"sparse": {}, "non-local": {}}
    for name, image in images.items():
        patches = cut(image)
        matches = step.non_local(patches, image, step.mask(image).strength)
        errors["sparse"][name] = (step.sparse(patches, dictionary) - patches).square().mean(-1)[0]
        errors["non-local"][name] = (matches - patches).square().mean(-1)[0]
    return errors


def print_tables(errors: dict[str, dict[str, Tensor]], on_edge: Tensor) -> None:
    print(f"| RMS error | {' | '.join(BOXES)} |\n| --- |{' ---: |' * len(BOXES)}")
    for name, error in errors.items():
        print(f"| {name} | {' | '.join(f'{error[box].mean().sqrt():.4f}' for box in BOXES)} |")
    blurs = list(BOXES)[1:]
    print(f"\n| sharp preferred, on / off the mask | {' | '.join(blurs)} |\n| --- |{' ---: |' * len(blurs)}")
    for name, error in errors.items():
        wins = [(error["sharp"] < error[blur]).float() for blur in blurs]  # Eqs. 10 and 11, less the ties
        cells = [f"{won[on_edge].mean():.1%} / {won[~on_edge].mean():.1%}" for won in wins]
        print(f"| {name} | {' | '.join(cells)} |")


def draw(panels: dict[str, Tensor], path: Path) -> None:
    figure = Figure((3.2 * len(panels), 3.6), layout="constrained")
    for axes, (title, panel) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(panel, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    with atomic_write(path) as partial:
        figure.savefig(partial, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where to write the picture")
    parser.add_argument("--photo", choices=PHOTOS, default="astronaut", help="one of scikit-image's")
    arguments = parser.parse_args()
    step = config.build(config.compose("method", "yu_paper").image_step)
    photo = luminance(sample_photo(arguments.photo)[None])
    images = {name: box_blur(photo, side) for name, side in BOXES.items()}
    errors = patch_errors(step, images)
    shown, inside = images[SHOWN], slice(step.patch_size // 2, -(step.patch_size // 2))
    mask = torch.zeros(shown.numel(), dtype=torch.bool).index_fill_(0, step.mask(shown).pixels[0], True)
    mask = mask.view(shown.shape[-2:])[inside, inside]
    print_tables(errors, mask.flatten())
    panels = {SHOWN: shown[0, 0, inside, inside]}
    for name, error in errors.items():
        panels[f"{name}: sharp preferred"] = (error["sharp"] < error[SHOWN]).view_as(mask)
    try:
        draw({**panels, "edge mask": mask}, arguments.folder / "yu_regularisers.png")
    except OSError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
