"""To be removed once its importers use `pipeline.batches`."""

from ..pipeline.batches import common_frame, split

__all__ = ["common_frame", "split"]
