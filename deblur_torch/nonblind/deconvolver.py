"""What every non-blind solver shares: checks, the noise level and tiling."""

from typing import Any

import torch
from torch import Tensor, nn

from ..blur import Blur, PerImage, as_blur
from ..blur.kernels import check_count, each_image
from ..config.checks import require_above, require_count, require_non_negative
from ..ops.convolution import check_images
from ..ops.filling import filled, known_window
from ..ops.fourier import spatial_shape
from ..ops.groups import read_if_free
from ..ops.noise import check_noise, noise_level
from ..ops.operator import widened, without_autocast
from ..progress import Callback, Progress
from .iterative import CG_ITERATIONS
from .noise import white_noise, with_kernel_error
from .tile import Guide, Tile
from .tiling import Window, in_tiles


class Deconvolver(nn.Module):
    """Base of the non-blind solvers: a module from images (B, C, H, W) and their blur to sharp images.

    A subclass writes `restore`, from a `Tile` to the sharp image on its canvas. Results are differentiable in
    the image and the kernel, and in the solver's weights after ``solver.requires_grad_()``.

    Parameters
    ----------
    noise : float or "auto"
        The standard deviation in each channel, on a scale of 0 to 1.
    least_noise : float
        The floor of an estimated noise. It allows for the error of the kernel.
    tile_size : int
        Longer images go in overlapping tiles, which bounds the memory.
    cg_iterations : int
        Of conjugate gradients in each data step that has no closed form, as under a blur that varies.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.nonblind import Deconvolver
    >>> class Tikhonov(Deconvolver):
    ...     def restore(self, tile):
    ...         return tile.wiener_system()(100 * tile.noise**2)
    >>> Tikhonov(noise=0.01)(torch.rand(1, 3, 40, 40), torch.ones(3, 3) / 9).shape
    torch.Size([1, 3, 40, 40])
    """

    takes_guide = False  # whether `restore` uses `tile.guide`

    def __init__(
        self,
        noise: float | str = "auto",
        least_noise: float = 0.0,
        tile_size: int = 1536,
        cg_iterations: int = CG_ITERATIONS,
    ) -> None:
        super().__init__()
        check_noise(noise)
        require_count(32, tile_size=tile_size)
        require_count(cg_iterations=cg_iterations)
        require_non_negative(least_noise=least_noise)
        self.noise, self.least_noise, self.tile_size = noise, least_noise, tile_size
        self.cg_iterations = cg_iterations

    def noise_in(
        self,
        image: Tensor,
        kernel: Blur | Tensor,
        noise: Tensor | float | str | None = None,
        confidence: Tensor | None = None,
        known: Tensor | None = None,
        measured: Tensor | None = None,
    ) -> Tensor:
        """(B, 1, 1, 1): the noise that sets the weights, from `noise` or else the solver's own setting."""
        noise, blur = self.noise if noise is None else noise, as_blur(kernel)
        if not (isinstance(noise, str) and noise == "auto"):
            return noise_level(image, noise)
        if known is None and not isinstance(blur, PerImage):
            return self.measure_noise(image, blur, confidence, measured)
        images = image.split(1) if known is None else map(known_window, image.split(1), known.split(1))
        hints = ([None] * len(image) if hint is None else hint.split(1) for hint in (confidence, measured))
        return torch.cat(list(map(self.measure_noise, images, each_image(blur, len(image)), *hints)))

    def measure_noise(
        self, image: Tensor, blur: Blur, confidence: Tensor | None, measured: Tensor | None = None
    ) -> Tensor:
        """`confidence` (B,) is the estimator's, and `measured` the noise that its judge found."""
        return with_kernel_error(white_noise(image, blur).clamp_min(self.least_noise), confidence)

    def describe(self, image: Tensor, blur: Blur, guide: Guide | None) -> str | None:
        """For a solver that chooses among others: the names of those that `image` goes to."""
        return None

    def restore(self, tile: Tile) -> Tensor:
        """The sharp image on the tile's canvas."""
        raise NotImplementedError

    def forward(
        self,
        image: Tensor,
        kernel: Blur | Tensor,
        noise: Tensor | float | None = None,
        guide: Guide | None = None,
        callback: Callback | None = None,
        known: Tensor | None = None,
    ) -> Tensor:
        """Restore (B, C, H, W), given a `Blur`, or kernels that sum to 1 as `as_blur` takes them.

        `known` (B, 1, H, W) is 0 on the pixels that were not observed. The result is inpainted there.
        """
        check_images(image)
        if guide is not None and not self.takes_guide:
            raise ValueError("this solver takes no guide: use sparse or auto")
        with without_autocast(image):
            dtype, image = image.dtype, widened(image)
            blur = as_blur(kernel).for_images(image)
            check_count(blur, len(image))
            if known is not None:
                known = known.to(image).expand(len(image), -1, -1, -1)
                image = filled(torch.where(known > 0, image, 0), known)
            level = self.noise_in(image, blur, noise, known=known)
            if not isinstance(blur, PerImage):
                return self.restore_whole(image, blur, level, guide, callback, known).to(dtype)
            results: list[Tensor] = []
            for index, own in enumerate(blur.blurs):
                one = slice(index, index + 1)
                part = (
                    Guide(guide.image[one], guide.weight[one]) if guide and guide.weight[one].any() else None
                )
                seen = None if known is None else known[one]
                results.append(self.restore_whole(image[one], own, level[one], part, None, seen))
                if callback is not None:
                    callback(Progress("image", len(results) / len(image)))
            return torch.cat(results).to(dtype)

    def restore_whole(
        self,
        image: Tensor,
        blur: Blur,
        noise: Tensor,
        guide: Guide | None,
        callback: Callback | None,
        known: Tensor | None = None,
    ) -> Tensor:
        """`restore` on each tile, blended."""
        extent = spatial_shape(image)

        def restore(window: Window) -> Tensor:
            part = None if guide is None else Guide(guide.image[window], guide.weight[window])
            seen = None if known is None or read_if_free(known[window].amin(), 0) else known[window]
            origin = window[1].start, window[2].start
            tile = Tile(image[window], blur, noise, part, origin, extent, seen, self.cg_iterations)
            return tile.canvas.crop(self.restore(tile.completed()))

        (height, width), size = blur.taps, self.tile_size if blur.tileable else max(extent)
        return in_tiles(restore, image, size, (2 * height + 32, 2 * width + 32), callback)


class Regularised(Deconvolver):
    """Base of the solvers that minimise a data term plus λ times a prior.

    Parameters
    ----------
    prior_weight : float
        λ at 1% noise. More gives a smoother picture.
    noise_exponent : float
        λ follows the noise to this power.
    """

    learnable: tuple[str, ...] = ("prior_weight",)

    def __init__(self, prior_weight: float, noise_exponent: float, **shared: Any) -> None:
        super().__init__(**shared)
        (self.prior_weight,), self.noise_exponent = learnable(prior_weight=prior_weight), noise_exponent

    def weight(self, tile: Tile) -> Tensor:
        return at_noise(self.prior_weight, tile.noise, self.noise_exponent)


def learnable(**weights: float) -> list[nn.Parameter]:
    """Positive weights as parameters, frozen so that ordinary use builds no graph. A parameter is kept."""
    require_above(0, **weights)
    return [
        value if isinstance(value, nn.Parameter) else nn.Parameter(torch.tensor(float(value)), False)
        for value in weights.values()
    ]


def at_noise(weight: Tensor, noise: Tensor, exponent: float) -> Tensor:
    """A weight that is given for 1% noise, scaled to `noise`."""
    return weight * (noise / 0.01) ** exponent
