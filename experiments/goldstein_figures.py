"""Goldstein and Fattal's Figs. 1, 2 and 4, on scikit-image's photos under seeded camera shake.

python -m experiments.goldstein_figures docs/figures

Fig. 1 shows that long edges break the power law, so that no isotropic filter whitens a sharp photo.
Fig. 2 compares the spectra that isotropic and directional whitenings give.
Fig. 4 compares error reduction with RAAR.
"""

import argparse
import math
import statistics
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor

from deblur_torch import build_method
from deblur_torch.evaluation.metrics import kernel_similarity
from deblur_torch.io.atomic import atomic_write
from deblur_torch.ops.borders import border_window
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.derivatives import inner_gradient
from deblur_torch.ops.filters import box_mean
from deblur_torch.ops.kernels import prune, recentre, resample_kernel
from deblur_torch.simulate import camera_shake, sample_photo, shake
from deblur_torch.simulate.samples import PHOTOS

SIZE, BLUR_SIZE, GRID, NOISE, STARTS = 25, 21, 64, 0.005, 30
RECOVERED = 0.95  # the similarity from which a start counts as having found the kernel
WHITENINGS: dict[str, dict] = {
    "Laplacian": {"spectrum": "isotropic", "spectrum.whitening": "laplacian"},
    "root of the Laplacian": {"spectrum": "isotropic"},
    "directional, as printed": {"spectrum": "directional_paper"},
    "directional": {},
}
RETRIEVALS = {"error reduction": "error_reduction", "RAAR": "raar_paper"}

Pictures = dict[str, list[Tensor]]


def magnitude_of(kernel: Tensor) -> Tensor:
    return torch.fft.rfft2(kernel, s=(GRID, GRID)).abs()


def whole_spectrum(half: Tensor) -> Tensor:
    return torch.fft.fftshift(torch.fft.fft2(torch.fft.irfft2(half)).real)


def draw_power_law(path: Path) -> None:
    figure, side = Figure((12.6, 3.9), layout="constrained"), 400
    titles = ["photo", "log power", "cuts", "root of the Laplacian", "its autocorrelation"]
    titles += ["Laplacian", "its autocorrelation"]
    for row, name in zip(figure.subplots(2, len(titles)), ("camera", "rocket"), strict=True):
        photo = luminance(sample_photo(name)[None, :, :side, 100 : 100 + side])
        signals = photo - photo.mean(), inner_gradient(photo), photo - box_mean(photo, 1)
        plain, *whitened = (
            torch.fft.fft2(signal[0] * border_window(photo, 60)).abs().square().sum(0) for signal in signals
        )
        pictures = [photo[0, 0], torch.fft.fftshift(plain.log()), None]
        for spectrum in whitened:
            lags = torch.fft.fftshift(torch.fft.ifft2(spectrum).real)[side // 2 - 20 :, side // 2 - 20 :]
            pictures += [torch.fft.fftshift(spectrum.log()), (lags[:41, :41] / lags.max()).clamp(-0.1, 0.2)]
        for axes, title, picture in zip(row, titles, pictures, strict=True):
            axes.set_title(title, fontsize=9)
            if picture is not None:
                axes.imshow(picture, cmap="gray", vmin=float(picture.quantile(0.01)))
                axes.set(xticks=[], yticks=[])
        cycles = torch.arange(1, side // 2) / side
        cuts = {"vertical": (plain[:, 0], 1), "horizontal": (plain[0], 1), "diagonal": (plain.diag(), 2**0.5)}
        for (label, (cut, stretch)), colour in zip(cuts.items(), "rbk", strict=True):
            row[2].loglog(stretch * cycles, cut[1 : side // 2], colour, linewidth=0.5, label=label)
        row[2].legend(fontsize=6)
        row[2].tick_params(labelsize=6)
    with atomic_write(path) as partial:
        figure.savefig(partial, dpi=80)


def compare_whitenings(kernels: list[Tensor], generator: torch.Generator) -> Pictures:
    photos = [luminance(sample_photo(name)[None])[0] for name in PHOTOS]
    images = [shake(photo, k, NOISE, generator)[0][None] for photo, k in zip(photos, kernels, strict=True)]
    truths = [magnitude_of(kernel) for kernel in kernels]
    pictures = {"blurred": [image[0, 0] for image in images], "true": list(map(whole_spectrum, truths))}
    print(f"| whitening | {' | '.join(PHOTOS)} | mean |\n| --- |{' ---: |' * (len(PHOTOS) + 1)}")
    for name, settings in WHITENINGS.items():
        method = build_method("goldstein", kernel_size=SIZE, noise=NOISE, **settings)
        noise = torch.full((1, 1, 1, 1), NOISE)
        found = [method.get_submodule("spectrum")(x, noise, SIZE, GRID)(method(x))[0, 0] for x in images]
        errors = [float((ours - true).norm() / true.norm()) for ours, true in zip(found, truths, strict=True)]
        print(f"| {name} | {' | '.join(f'{error:.2f}' for error in [*errors, statistics.mean(errors)])} |")
        pictures[name] = list(map(whole_spectrum, found))
    return pictures


def compare_retrievals(kernels: list[Tensor], generator: torch.Generator) -> Pictures:
    """Both get the exact magnitudes and the same starts. The pictures are of the median start."""
    magnitudes = torch.stack([magnitude_of(kernel) for kernel in kernels])[:, None]
    phases = 2 * math.pi * torch.rand(1, STARTS, *magnitudes.shape[-2:], generator=generator)
    pictures = {"true": [resample_kernel(kernel[None], SIZE)[0] for kernel in kernels]}
    print(f"\n| retrieval | mean similarity | starts above {RECOVERED} |\n| --- | ---: | ---: |")
    for name, option in RETRIEVALS.items():
        retrieve = build_method("goldstein", retrieval=option).get_submodule("retrieval")
        pictures[name], similarities = [], []
        for truth, found in zip(kernels, retrieve(magnitudes, phases, SIZE), strict=True):
            pairs = [[(kernel_similarity(k, truth), k) for k in (one, one.flip(0, 1))] for one in found]
            ranked = sorted((max(pair, key=lambda each: each[0]) for pair in pairs), key=lambda each: each[0])
            pictures[name].append(recentre(prune(ranked[STARTS // 2][1][None], 0.01))[0])
            similarities += [similarity for similarity, _ in ranked]
        share = statistics.mean(similarity > RECOVERED for similarity in similarities)
        print(f"| {name} | {statistics.mean(similarities):.3f} | {share:.0%} |")
    return pictures


def draw(pictures: Pictures, path: Path) -> None:
    figure = Figure((1.4 * len(PHOTOS), 1.4 * len(pictures)), layout="constrained")
    for row, (name, images) in zip(
        figure.subplots(len(pictures), len(PHOTOS)), pictures.items(), strict=True
    ):
        row[0].set_ylabel(name, fontsize=8)
        for axes, image in zip(row, images, strict=True):
            axes.imshow(image, cmap="gray", vmin=0)
            axes.set(xticks=[], yticks=[])
    with atomic_write(path) as partial:
        figure.savefig(partial, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where to write the pictures")
    folder = parser.parse_args().folder
    generator = torch.Generator().manual_seed(0)
    kernels = [camera_shake(BLUR_SIZE, generator) for _ in PHOTOS]
    try:
        draw_power_law(folder / "goldstein_power_law.png")
        draw(compare_whitenings(kernels, generator), folder / "goldstein_whitening.png")
        draw(compare_retrievals(kernels, generator), folder / "goldstein_retrieval.png")
    except OSError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
