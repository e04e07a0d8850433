"""Time every operator, search back end, solver and method, beside its baseline, on any device.

python -m experiments.speed --device cpu --tables methods solvers

Times are also given in units of 3,500 FFT pairs of 256×256 on one CPU thread, measured in the same
run, so that they carry from one machine to the next. `--tables compiled` needs a C++ compiler.
"""

import argparse
import importlib.util
import math
import statistics
import time
from collections.abc import Callable
from functools import partial

import torch
from scipy import ndimage, signal, spatial
from skimage import restoration
from torch import Tensor
from torch.nn import functional as F

from deblur_torch import config, deblur, deconvolve, estimate_kernel, ops
from deblur_torch.evaluation.cost import measure_cost
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.derivatives import gradient, gradient_adjoint
from deblur_torch.ops.fourier import gradient_power
from deblur_torch.ops.groups import posing_as_gpu
from deblur_torch.ops.wiener import WienerSystem
from deblur_torch.priors.gradients import hard_threshold
from deblur_torch.simulate import Camera, Dice, Exposure, camera_shake, sample_photo, shake
from deblur_torch.simulate.camera import stored
from deblur_torch.simulate.optics import tremor
from deblur_torch.simulate.scenes import with_lights
from experiments.launches import LaunchCounter
from experiments.markdown import print_row

METHODS = ("auto", "learned", "l0", "michaeli", "yu", "goldstein")
SOLVERS = ("wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "learned", "richardson_lucy", "auto")


class Bench:
    def __init__(self, device: torch.device, repeats: int) -> None:
        self.device, self.repeats = device, repeats

    def seconds(self, work: Callable[[], object], repeats: int | None = None) -> float:
        times = []
        for _ in range(repeats or self.repeats):
            started = time.perf_counter()
            work()
            if self.device.type != "cpu":
                torch.accelerator.synchronize(self.device)
            times.append(time.perf_counter() - started)
        return statistics.median(times)

    def unit(self) -> float:
        threads, image = torch.get_num_threads(), torch.rand(256, 256)
        torch.set_num_threads(1)
        pair = self.seconds(lambda: torch.fft.irfft2(torch.fft.rfft2(image)), 300)
        torch.set_num_threads(threads)
        return 3500 * pair

    def timed(self, work: Callable[[], object]) -> tuple[float, float]:
        """Seconds and units."""
        before, seconds = self.unit(), self.seconds(work)
        return seconds, 2 * seconds / (before + self.unit())

    def shot(self, height: int, width: int, roll: float, dimming: float) -> Tensor:
        dice, scene = Dice(0), _mosaic(height + 40, width + 40)
        scene = scene if dimming == 1 else with_lights(dimming * scene, dice)
        camera = Camera(gamma=2.2, shot_noise=0.01, mosaic=True, jpeg_quality=90)
        blurred = camera.shoot(scene, Exposure(tremor(dice), 20.0, roll, softness=0.4), dice).blurred
        return blurred[None].to(self.device)

    def photo(self, height: int, width: int, blur: int = 25, colour: bool = False) -> tuple[Tensor, Tensor]:
        """A mosaic of sample photos, shaken, as (1, C, height, width); and its kernel."""
        sharp = _mosaic(height + blur - 1, width + blur - 1)
        generator = torch.Generator().manual_seed(0)
        kernel = camera_shake(blur, generator)
        blurred = shake(sharp if colour else luminance(sharp[None])[0], kernel, 0.01, generator)[0]
        return blurred[None].to(self.device), kernel.to(self.device)


def _mosaic(height: int, width: int) -> Tensor:
    tiles = [sample_photo(name)[:, :400, :400] for name in ("astronaut", "coffee", "rocket")]
    mosaic = torch.cat([torch.cat(tiles[turn:] + tiles[:turn], 2) for turn in range(3)], 1)
    return mosaic.repeat(1, height // 1200 + 1, width // 1200 + 1)[:, :height, :width]


def operators(bench: Bench) -> None:
    image, kernel = bench.photo(1000, 1000)
    x, k, small = image[0, 0].cpu().numpy(), kernel.cpu().numpy(), kernel[11:14, 11:14]
    canvas, slopes = ops.Canvas.around(image, (25, 25)), torch.linspace(-1, 1, 16, device=bench.device)
    padded, blur, grid = (
        canvas.wrap(image),
        ops.UniformBlur(kernel, canvas),
        ops.GridBlur(kernel.expand(1, 3, 4, -1, -1), canvas),
    )
    spectra = torch.rand(1, 31, 96, 49, device=bench.device)
    rows: dict[str, tuple[Callable[[], object], Callable[[], object] | None]] = {
        "Convolution, 25×25": (
            lambda: ops.Convolution()(image, kernel),
            lambda: signal.fftconvolve(x, k, "same"),
        ),
        "Convolution, 3×3": (lambda: ops.Convolution()(image, small), lambda: ndimage.convolve(x, k[:3, :3])),
        "UniformBlur": (lambda: blur(padded), lambda: signal.fftconvolve(x, k, "same")),
        "GridBlur, 3×4": (lambda: grid(padded), None),
        "SincResample, 3/4": (lambda: ops.SincResample(0.75)(image), lambda: ndimage.zoom(x, 0.75)),
        "WienerSolve": (lambda: ops.WienerSolve()(image, kernel), lambda: restoration.wiener(x, k, 0.01)),
        "EdgeTaper": (lambda: ops.EdgeTaper()(image, kernel), None),
        "Gradient": (lambda: ops.Gradient()(image), None),
        "Patches, 5×5, stride 2": (lambda: ops.Patches(5, 2)(image), None),
        "Projection, 32 directions": (lambda: ops.Projection()(image, slopes), None),
        "RAAR, 30 starts, 20 steps": (
            lambda: ops.RAAR(20, 0.95, 0.75, 1.0, 0)(spectra[:, :1], spectra[:, 1:], 51),
            None,
        ),
    }
    print_row("operator, 1 MP", "ms", "SciPy or scikit-image, ms", heading=True)
    for name, works in rows.items():
        print_row(name, *("" if work is None else f"{1e3 * bench.seconds(work, 5):.1f}" for work in works))


def search(bench: Bench) -> None:
    image = bench.photo(512, 512)[0]
    queries, pool = ops.Patches(5, 2)(image), ops.Patches(5)(ops.SincResample(0.75)(image))
    probe = slice(None, None, 50)
    exact = config.build(config.compose("search", "exact"))
    best = float(exact(queries[:, probe], pool).distances.mean())
    print_row(
        f"{queries.shape[1]} queries in {pool.shape[1]} patches",
        "s",
        "squared distance / exact",
        heading=True,
    )
    print_row(
        "exact (scaled from a fiftieth)", 50 * bench.seconds(lambda: exact(queries[:, probe], pool)), 1.0
    )
    trials = [("tree", {"leaf_size": size}) for size in (128, 512)]
    if importlib.util.find_spec("faiss"):
        trials += [("faiss", {"probes": probes}) for probes in (1, 2)]
    for name, settings in trials:
        back_end = config.build(config.compose("search", name, settings))
        distance = float(back_end(queries[:, probe], pool).distances.mean())
        print_row(f"{name} {settings}", bench.seconds(partial(back_end, queries, pool)), distance / best)
    asked, stored = queries[0].cpu().numpy(), pool[0].cpu().numpy()
    for slack in (8.0, 4.0):

        def query(slack: float = slack) -> Tensor:
            return torch.from_numpy(spatial.KDTree(stored).query(asked, eps=slack, workers=-1)[0])

        print_row(
            f"SciPy k-d tree, eps {slack}", bench.seconds(query), float(query()[probe].square().mean()) / best
        )


def solvers(bench: Bench) -> None:
    (image, kernel), colour = bench.photo(1000, 1000), bench.photo(1000, 1000, colour=True)[0]
    print_row("solver, 1 MP", "s", "units", heading=True)
    for name in SOLVERS:
        deconvolve(image[..., :64, :64], kernel, name)
        print_row(name, *bench.timed(partial(deconvolve, image, kernel, name)))
    for name in ("learned", "auto"):
        print_row(f"{name}, colour", *bench.timed(partial(deconvolve, colour, kernel, name)))
    x, k = image[0, 0].cpu().numpy(), kernel.cpu().numpy()
    print_row("scikit-image Wiener", *bench.timed(lambda: restoration.wiener(x, k, 0.01)))
    print_row(
        "scikit-image Richardson-Lucy, 25 steps", *bench.timed(lambda: restoration.richardson_lucy(x, k, 25))
    )


def methods(bench: Bench) -> None:
    image = bench.photo(768, 1024)[0]
    print_row(
        "method, 1024×768, size 51",
        "s",
        "units",
        "FFT and matmul",
        "launches",
        "on a GPU",
        "syncs",
        heading=True,
    )
    for name in METHODS:
        work = partial(estimate_kernel, image, name, kernel_size=51)
        with LaunchCounter() as counter:
            work()
        # A GPU runs ahead of the host, so only a CPU shows each operator's time this way.
        share = (
            f"{counter.floor_seconds / sum(counter.seconds.values()):.0%}"
            if bench.device.type == "cpu"
            else ""
        )
        with posing_as_gpu(), LaunchCounter() as unchunked:
            work()
        print_row(name, *bench.timed(work), share, counter.launches, unchunked.launches, counter.syncs)
    print_row("auto, finding the size", *bench.timed(lambda: estimate_kernel(image, "auto")), *[""] * 4)


def whole_runs(bench: Bench) -> None:
    """`deblur` with no options, on colour photos from the camera simulator."""
    print_row("whole run", "blur found", "s", "units", "launches", heading=True)
    shaken = bench.shot(870, 1160, 0.0, 1.0)
    runs = {
        "1 MP": partial(deblur, shaken),
        "1 MP, blur=uniform": partial(deblur, shaken, blur="uniform"),
        "1 MP, rolling": partial(deblur, bench.shot(870, 1160, 16.0, 1.0)),
        "1 MP at night": partial(deblur, bench.shot(870, 1160, 0.0, 0.3)),
        "1 MP, sharp": partial(deblur, stored(_mosaic(870, 1160), 90)[None].to(bench.device)),
    }
    for label, work in runs.items():
        with LaunchCounter() as counter:
            blur = work().blur
        found = "none" if blur.taps == (1, 1) else type(blur).__name__
        print_row(label, found, *bench.timed(work), counter.launches)


def large_run(bench: Bench) -> None:
    """24 MP. The peak counts the simulator's too, unless the system lets it be reset."""
    print_row("whole run", "s", "units", "peak GiB", heading=True)
    for blur, roll in (("uniform", 0.0), ("rotation", 16.0)):
        photo = F.interpolate(bench.shot(1333, 2000, roll, 1.0), (4000, 6000), mode="bicubic").clamp_(0, 1)
        before = bench.unit()
        with measure_cost(bench.device) as cost:
            deblur(photo, blur=blur)
        seconds, peak = cost["seconds"] or math.nan, cost["peak_mib"] or math.nan
        print_row(f"24 MP, blur={blur}", seconds, 2 * seconds / (before + bench.unit()), peak / 1024)


def growth(bench: Bench) -> None:
    trials = (("0.2 MP", 384, 512, 51), ("2.4 MP", 1264, 1896, 51), ("24 MP", 4000, 6000, 51))
    trials += (("2.4 MP", 1264, 1896, 25), ("2.4 MP", 1264, 1896, 151))  # type: ignore[assignment]
    images = {(height, width): bench.photo(height, width)[0] for _, height, width, _ in trials}
    print_row("seconds", *(f"{label}, size {size}" for label, *_, size in trials), heading=True)
    for name in METHODS:
        works = (partial(estimate_kernel, images[h, w], name, kernel_size=size) for _, h, w, size in trials)
        print_row(name, *(bench.seconds(work, 1) for work in works))


def compiled(bench: Bench) -> None:
    """`torch.compile` on the l0 step, the hottest one, whole and for its pointwise part alone."""
    image, kernel = bench.photo(512, 512)
    canvas, penalty = ops.Canvas.around(image, (33, 33)), torch.ones_like(image[..., :1, :1])
    padded, prior_power = canvas.wrap(image), gradient_power(canvas.shape, image)
    system = WienerSystem(torch.fft.rfft2(padded), ops.UniformBlur(kernel, canvas), canvas, prior_power)

    def pull(latent: Tensor) -> Tensor:
        return gradient_adjoint(*hard_threshold(*gradient(latent), 1e-3 / penalty))

    def step(latent: Tensor) -> Tensor:
        return system.solve(penalty, pull(latent))

    fused = torch.compile(pull, dynamic=True)
    trials: dict[str, Callable[[Tensor], Tensor]] = {
        "eager": step,
        "pointwise part compiled": lambda latent: system.solve(penalty, fused(latent)),
        "all compiled": torch.compile(step, dynamic=True),
    }
    print_row("one l0 iteration, 512×512", "first call, s", "later calls, ms", heading=True)
    for name, trial in trials.items():
        work = partial(trial, padded)
        print_row(name, bench.seconds(work, 1), 1e3 * bench.seconds(work, 200))


def main() -> None:
    every = operators, search, solvers, methods, whole_runs, growth, large_run, compiled
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables)[:-2])
    arguments = parser.parse_args()
    bench = Bench(arguments.device, arguments.repeats)
    print(f"{bench.device}, {torch.get_num_threads()} threads; a unit is {bench.unit():.2f} s")
    for name in arguments.tables:
        print()
        tables[name](bench)


if __name__ == "__main__":
    main()
