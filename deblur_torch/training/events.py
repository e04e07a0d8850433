"""A run's curves and pictures, for TensorBoard."""

from collections.abc import Mapping
from pathlib import Path

from torch import Tensor


class EventLog:
    """What a stopped run logged after its last checkpoint, at step `done`, is hidden."""

    def __init__(self, folder: Path, done: int) -> None:
        try:
            from torch.utils.tensorboard import SummaryWriter
        except ImportError as error:
            raise ImportError('logging to TensorBoard needs: pip install "deblur-torch[train]"') from error
        self._writer = SummaryWriter(str(folder), purge_step=done + 1)

    def add(self, stage: str, figures: Mapping[str, float], step: int, picture: Tensor | None = None) -> None:
        for name, value in figures.items():
            self._writer.add_scalar(f"{stage}/{name}", value, step)
        if picture is not None:
            self._writer.add_image(f"{stage}/pictures", picture, step)
        if stage == "validation":
            self._writer.flush()

    def close(self) -> None:
        self._writer.close()
