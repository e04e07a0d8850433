"""The premise of the patch methods: blur weakens the recurrence of patches across scales.

python -m experiments.recurrence docs/figures

Blur also lowers contrast, which shrinks every distance. So each busy patch's distance to its nearest
patch in a half-size copy is divided by that to the nearest in an equally large pool at its own scale.
"""

import argparse
import statistics
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor

from deblur_torch.io.atomic import atomic_write
from deblur_torch.ops import Patches, SincResample
from deblur_torch.ops.colour import luminance
from deblur_torch.search import ExactSearch
from deblur_torch.simulate import camera_shake, sample_photo, shake
from experiments.markdown import print_row

PHOTOS = ("astronaut", "camera", "coffee")
BLURS = (1, 5, 9, 15, 25)


def mean_free_patches(image: Tensor) -> Tensor:
    patches = Patches(5)(image[None])
    return patches - patches.mean(-1, keepdim=True)


def cross_scale_gap(image: Tensor) -> float:
    """Near 1 if a smaller copy serves as well as the image's own scale, and higher as it serves worse."""
    half = image.shape[-1] // 2
    queries = mean_free_patches(image[..., :half])
    queries = queries[:, queries[0].norm(dim=-1).topk(queries.shape[1] // 5).indices[::40]]
    smaller, same = (
        mean_free_patches(SincResample(0.5)(image[None, ..., half:])[0]),
        mean_free_patches(image[..., half:]),
    )
    across, within = (ExactSearch()(queries, pool).distances.sqrt() for pool in (smaller, same[:, ::4]))
    return float(across.mean() / within.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where recurrence.png goes")
    folder, generator = parser.parse_args().folder, torch.Generator().manual_seed(0)
    figure = Figure((5, 3.2), layout="constrained")
    axes = figure.subplots()
    print_row("photo", *(f"{size} px" for size in BLURS), heading=True)
    for name in PHOTOS:
        photo, gaps = luminance(sample_photo(name)[None])[0], []
        for size in BLURS:
            kernels = [camera_shake(size, generator) for _ in range(3)] if size > 1 else [torch.ones(1, 1)]
            gaps.append(statistics.mean(cross_scale_gap(shake(photo, k, 0.0, generator)[0]) for k in kernels))
        print_row(name, *gaps)
        axes.plot(BLURS, gaps, "o-", label=name)
    axes.set(xlabel="size of the blur (px)", ylabel="distance across scales / within the scale")
    axes.legend()
    with atomic_write(folder / "recurrence.png") as partial:
        figure.savefig(partial, format="png", dpi=110)


if __name__ == "__main__":
    main()
