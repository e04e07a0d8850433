"""Step 1 of Section 3.3: the edge mask M."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from ...config.checks import require_above, require_count
from ...ops.edges import crests, edge_strength, strongest
from ..coarse_to_fine import State
from ..pyramid import Level


class SalientEdges(NamedTuple):
    strength: Tensor  # (B, 1, h, w)
    pixels: Tensor  # (B, |M|), flat indices


@dataclass(frozen=True)
class EdgeMask:
    """The pixels where derivatives of a Gaussian respond most.

    Parameters
    ----------
    share : float
        Of all pixels.
    sigma, directions : float and int
        The filter bank. σ includes the smoothing before it.
    thin : bool
        Suppress non-maxima first, so that the same share reaches many more edges.
    """

    share: float
    sigma: float
    directions: int
    thin: bool = False

    def __post_init__(self) -> None:
        require_share(share=self.share)
        require_above(0.2, sigma=self.sigma)
        require_count(directions=self.directions)

    def __call__(self, image: Tensor, window: Tensor | float = 1.0) -> SalientEdges:
        strength = edge_strength(image.detach(), self.sigma, self.directions) * window
        ranked = strength * crests(strength, image.detach()) if self.thin else strength
        return SalientEdges(strength, strongest(ranked, self.share))

    def of_latent(self, level: Level, state: State) -> SalientEdges:
        """The current estimate's edges, away from the borders. Two steps with equal masks share them."""
        mask, latent, edges = state.memory.get("edges", (None, None, None))
        if mask != self or latent is not state.latent:
            edges = self(state.latent, level.taper)
            state.memory["edges"] = self, state.latent, edges
        return edges


def require_share(**settings: float) -> None:
    require_above(0, **settings)
    for name, value in settings.items():
        if value > 1:
            raise ValueError(f"{name} is a share of the pixels, so at most 1; got {value!r}")
