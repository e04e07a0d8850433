"""The time at which a device has finished its work."""

import time

import torch
from torch import Tensor


def clock(like: Tensor) -> float:
    if like.is_cuda:
        # Waiting for the whole GPU would break another thread's capture.
        torch.cuda.current_stream(like.device).synchronize()
    elif like.device.type != "cpu":
        torch.accelerator.synchronize(like.device)
    return time.perf_counter()
