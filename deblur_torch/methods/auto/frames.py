"""The ladder of frame sizes. Images of a batch that land on one size share their launches."""

from itertools import count


def frame_size(least: float) -> int:
    """The first side of 7, 9, 11, 15, 19, 23, 31, 39, 47, 63, … that is at least `least`.

    Twice each is just under a fast FFT size, so a kernel fit wastes nothing on it.
    """
    sides = ((times << doublings) - 1 for doublings in count(1) for times in (4, 5, 6))
    return next(side for side in sides if side >= least)
