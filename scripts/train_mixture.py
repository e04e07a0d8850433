"""Train the patch mixture that `nonblind=epll` uses, from any folder of sharp photos.

python scripts/train_mixture.py PHOTOS mixture.safetensors
python run.py nonblind=epll nonblind.mixture.path=mixture.safetensors ...
"""

import argparse
import sys
from pathlib import Path

import torch
from rich.progress import track
from torch import Tensor

sys.path.insert(0, str(Path(__file__).parents[1]))

from deblur_torch.io.atomic import check_writable
from deblur_torch.io.images import read_image
from deblur_torch.io.weights import save_mixture
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.patches import gather_patches, patch_pixels
from deblur_torch.priors.mixture_training import train_mixture


def read_photos(folder: Path, patch_size: int) -> list[Tensor]:
    photos = []
    for file in sorted(path for path in folder.iterdir() if path.is_file()):
        try:
            photos.append(luminance(read_image(file).pixels[None]))
        except ValueError as error:
            print(f"skipped: {error}", file=sys.stderr)
    photos = [photo for photo in photos if min(photo.shape[-2:]) >= patch_size]
    if not photos:
        raise ValueError(f"{folder} holds no photo to train on")
    return photos


def draw_patches(photos: list[Tensor], count: int, size: int, generator: torch.Generator) -> Tensor:
    """Mean-free patches from every photo alike, each photo's under a random flip or transposition."""
    batches = []
    for photo in photos:
        each, (height, width) = -(-count // len(photos)), photo.shape[-2:]
        rows, columns = (
            torch.randint(side - size + 1, (1, each), generator=generator) for side in (height, width)
        )
        patches = gather_patches(photo, patch_pixels(rows * width + columns, size, width)).view(
            -1, size, size
        )
        mirror, transpose = torch.rand(2, generator=generator) < torch.tensor([0.5, 0.25])
        patches = patches.flip(-1) if mirror else patches
        batches.append((patches.mT if transpose else patches).flatten(1))
    patches = torch.cat(batches)
    return patches - patches.mean(1, keepdim=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--components", type=int, default=200)
    parser.add_argument("--patch-size", type=int, default=8)
    parser.add_argument("--steps", type=int, default=50)
    parser.add_argument("--batch", type=int, default=50_000, help="patches in each step")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if min(args.components, args.steps, args.batch) < 1 or args.patch_size < 2:
        parser.error("counts must be positive, and patches at least 2 pixels wide")
    try:
        if args.output.exists():
            raise FileExistsError(f"{args.output} exists: choose another name or remove it")
        check_writable(args.output.parent)
        photos = read_photos(args.photos, args.patch_size)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    generator = torch.Generator().manual_seed(args.seed)
    steps = train_mixture(
        lambda: draw_patches(photos, args.batch, args.patch_size, generator), args.components, args.steps
    )
    *_, (weights, covariances, likelihood) = track(steps, "Training", args.steps)
    save_mixture(args.output, weights, covariances)
    print(f"wrote {args.output}; mean log-likelihood {likelihood:.2f}, less a constant")


if __name__ == "__main__":
    main()
