"""How good an estimated kernel is: by itself, and by the image that it gives."""


from torch import Tensor
from torch.nn import functional as F

from ..ops.kernels import trim

_SSIM_WINDOW = 11
_LEAST_ERROR = 1e-12  # keeps ratios finite on a blank image


def kernel_similarity(kernel: Tensor, truth: Tensor) -> float:
    """The greatest normalised cross-correlation over whole shifts: 1 for the same shape."""
    return float(similarity(kernel[None], truth[None]))


def register(kernel: Tensor, truth: Tensor) -> Tensor:
    """Move `kernel` by whole pixels onto `truth`, in the least odd frame that keeps every tap."""
    table = overlaps(kernel[None], truth[None])[0]
    peak = divmod(int(table.argmax()), table.shape[1])
    row, column = (place - (side - 1) // 2 for place, side in zip(peak, truth.shape, strict=True))
    # Padding one side by the excess of the other puts (row, column) in the middle.
    down, right = kernel.shape[0] - 1 - 2 * row, kernel.shape[1] - 1 - 2 * column
    return trim(F.pad(kernel, (max(right, 0), max(-right, 0), max(down, 0), max(-down, 0))))
