"""Step 3 of Section 3.3: the latent image, with both patch regularisers on its salient edges."""

import math

import torch
from torch import Tensor, nn

from ...config.checks import require_choice, require_count, require_non_negative
from ...ops.blur import UniformBlur
from ...ops.borders import Canvas, EdgeTaper
from ...ops.edges import patches_around
from ...ops.fourier import gradient_power
from ...ops.groups import read_if_free
from ...ops.patches import gather_patches, scatter_patches
from ...solvers.anchored import solve_anchored
from ..coarse_to_fine import State
from ..pyramid import Level
from .mask import EdgeMask
from .regularisers import CrossScalePatches, SparsePatches
from .stopping import advance, settled

_MIN_PATCHES = 1000  # the stride never leaves fewer


class EdgePatchStep(nn.Module):
    """x = argmin ‖∇y − h * ∇x‖² + λ_g ‖∇x‖² + the two regularisers on the mask's patches (Eq. 14).

    Parameters
    ----------
    mask : EdgeMask
        Chooses the edge patches.
    sparse, non_local : SparsePatches and CrossScalePatches
        The two regularisers.
    patch_size : int
        √n.
    stride : int
        A round takes one in so many of the mask's patches, but at least 1,000.
    sparse_weight, non_local_weight : float
        λ_c n and λ_s n. 0 switches one off.
    gradient_weight : float
        λ_g.
    iterations : int
        Of preconditioned conjugate gradients.
    tolerance : float
        A level ends once a round changes the image by less, RMS.
    borders : str
        The paper's edge "taper", or padding with a smooth "wrap".
    """

    carries_latent = True

    learnable = ("sparse_weight", "non_local_weight", "gradient_weight")

    def __init__(
        self,
        mask: EdgeMask,
        sparse: SparsePatches,
        non_local: CrossScalePatches,
        patch_size: int,
        stride: int,
        sparse_weight: float,
        non_local_weight: float,
        gradient_weight: float,
        iterations: int,
        tolerance: float,
        borders: str,
    ) -> None:
        super().__init__()
        require_count(2, patch_size=patch_size)
        require_count(stride=stride, iterations=iterations)
        require_non_negative(sparse_weight=sparse_weight, non_local_weight=non_local_weight)
        require_non_negative(gradient_weight=gradient_weight, tolerance=tolerance)
        require_choice(("taper", "wrap"), borders=borders)
        self.mask, self.sparse, self.non_local = mask, sparse, non_local
        self.patch_size, self.stride = patch_size, stride
        self.sparse_weight, self.non_local_weight = sparse_weight, non_local_weight
        self.gradient_weight, self.iterations = gradient_weight, iterations
        self.tolerance, self.borders = tolerance, borders

    def forward(self, level: Level, state: State) -> Tensor:
        if min(level.shape) < self.patch_size or read_if_free(settled(state).all(), False):
            return state.latent
        latent = self._solve(level, state, *self._patch_terms(level, state))
        latent = advance(state, latent, self.tolerance)
        state.memory["last_image"] = level, latent
        return latent

    def _patch_terms(self, level: Level, state: State) -> tuple[Tensor, Tensor]:
        """The regularisers' parts of Eq. 18: the diagonal on its left, and the sums on its right."""
        edges = self.mask.of_latent(level, state)
        stride = min(self.stride, max(1, edges.pixels.shape[1] // _MIN_PATCHES))
        pixels = patches_around(edges.pixels[:, state.round % stride :: stride], self.patch_size, level.shape)
        patches = gather_patches(state.latent, pixels)
        targets = torch.zeros_like(patches)
        if self.sparse_weight:
            targets += self.sparse_weight * self.sparse(patches, self._dictionary(level, state))
        if self.non_local_weight:
            targets += self.non_local_weight * self.non_local(patches, state.latent, edges.strength)
        weights = torch.ones_like(patches) * (self.sparse_weight + self.non_local_weight)
        scale = math.prod(level.shape) / math.prod(patches.shape[1:])  # N / (|M| n)
        diagonal, pull = (scatter_patches(part * scale, pixels, level.shape) for part in (weights, targets))
        return diagonal, pull

    @torch.no_grad()
    def _dictionary(self, level: Level, state: State) -> Tensor:
        """Learnt once a level, from the edge patches of the coarser level's result, or at first y's.

        It is a choice of atoms, and has no gradient.
        """
        if state.round == 0:
            coarser, image = state.memory.get("last_image", (level, level.blurred))
            pixels = patches_around(self.mask(image, coarser.taper).pixels, self.patch_size, coarser.shape)
            state.memory["dictionary"] = self.sparse.learn(
                gather_patches(image, pixels), state.generator, state.memory.get("dictionary")
            )
        return state.memory["dictionary"]

    def _solve(self, level: Level, state: State, diagonal: Tensor, pull: Tensor) -> Tensor:
        if self.borders == "wrap":
            canvas, spectrum, laplacian = level.canvas, level.spectrum, level.gradient_power
        else:
            canvas, laplacian = Canvas(level.shape, level.shape), gradient_power(level.shape, level.blurred)
            spectrum = torch.fft.rfft2(EdgeTaper()(level.blurred, state.kernel))
        blur = UniformBlur(state.kernel, canvas)
        latent = solve_anchored(  # Eq. 18
            response=(blur.power + self.gradient_weight) * laplacian,
            data=blur.transfer.conj() * laplacian * spectrum,
            weights=canvas.embed(diagonal),
            pull=canvas.embed(pull),
            start=canvas.wrap(state.latent),
            iterations=self.iterations,
        )
        return canvas.crop(latent)
