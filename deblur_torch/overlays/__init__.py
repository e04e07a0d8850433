"""What was added to a photo after its blur: borders, captions, stamps and interlacing."""

from .overlays import Overlays

__all__ = ["Overlays"]
