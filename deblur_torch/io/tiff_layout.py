"""How a TIFF lays out its planes and says what they are, so that the result can do the same."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..interruptions import ignoring_damage
from .ome import Ome, standalone_ome

_IMAGEJ_TAGS = (50838, 50839)  # look-up tables, ranges, labels and regions


@dataclass(frozen=True)
class Layout:
    """ImageJ, OME and tifffile keep the axes and the calibration in the `descriptions`, one for each page."""

    descriptions: list[str]
    samples: int  # the planes that one page holds
    planar: bool
    channels: int  # the planes that make one frame
    byteorder: Any
    tags: list[tuple[Any, ...]]

    @classmethod
    def of(cls, tiff: Any, pages: list[Any], samples: int, notes: list[str]) -> "Layout":
        first, series = pages[0], tiff.series[0]
        channels = samples
        if samples == 1 and series.axes.removesuffix("S").endswith("CYX"):
            channels = series.shape[series.axes.index("C")]
        # A description counts the pages, so it holds only if all are kept.
        whole = first.imagedepth == 1 and (len(pages) == len(tiff.pages) or len(pages) == len(series.pages))
        descriptions = [page.description * whole for page in pages]
        if ome := _ome(tiff, pages, notes):
            descriptions, channels = [ome.xml], ome.channels if samples == 1 else samples
        tags = [first.tags[code].astuple() for code in _IMAGEJ_TAGS if code in first.tags]
        return cls(
            descriptions,
            samples,
            first.planarconfig == 2 and first.samplesperpixel > 1,
            channels,
            tiff.byteorder if tags else "<",  # ImageJ's tags are bytes in the file's order
            tags,
        )

    def pages(self, planes: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """From (N, H, W, 1 or 3): each page's samples, as tifffile takes them, and its description."""
        for index, page in enumerate(planes.reshape(-1, self.samples, *planes.shape[1:])):
            values = np.concatenate(list(page), -1)
            if values.shape[-1] == 1:
                values = values[..., 0]
            description = self.descriptions[index] if index < len(self.descriptions) else ""
            yield np.moveaxis(values, -1, 0) if self.planar else values, description


def _ome(tiff: Any, pages: list[Any], notes: list[str]) -> Ome | None:
    first = tiff.pages.first
    if not first.is_ome:
        return None
    with ignoring_damage():
        ome = standalone_ome(
            first.description, tiff.filename, [page.index for page in pages], len(tiff.pages)
        )
        notes += ome.notes
        return ome
    notes.append("the OME metadata is damaged, and is left out")
    return Ome("", 1, [])
