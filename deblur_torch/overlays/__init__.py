"""What was added to a photo after its blur: borders, captions and stamps."""

from .overlays import Overlays

__all__ = ["Overlays"]
