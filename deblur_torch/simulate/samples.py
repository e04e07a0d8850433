"""Sharp photos that need no download: scikit-image's samples."""

import torch
from torch import Tensor

from ..config import unknown

# These ship inside scikit-image's wheel; most of its other samples are downloads.
PHOTOS = ("astronaut", "camera", "chelsea", "coffee", "rocket")


def sample_photo(name: str) -> Tensor:
    """The photo "astronaut", "camera", "chelsea", "coffee" or "rocket", as (C, H, W) from 0 to 1.

    Examples
    --------
    >>> from deblur_torch.simulate import sample_photo
    >>> sample_photo("camera").shape
    torch.Size([1, 512, 512])
    """
    from skimage import data

    if name not in PHOTOS:
        raise unknown("sample photo", name, PHOTOS)
    return _as_tensor(getattr(data, name)())


def stereo_pair() -> tuple[Tensor, Tensor]:
    """Left and right views of a motorcycle (Middlebury 2014; Scharstein et al.), each (3, H, W).

    Examples
    --------
    >>> from deblur_torch.simulate import stereo_pair
    >>> stereo_pair()[0].shape
    torch.Size([3, 500, 741])
    """
    from skimage import data

    left, right, _ = data.stereo_motorcycle()
    return _as_tensor(left), _as_tensor(right)


def _as_tensor(pixels: object) -> Tensor:
    return torch.atleast_3d(torch.tensor(pixels)).permute(2, 0, 1).contiguous() / 255
