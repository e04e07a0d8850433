"""Losses that torch lacks. Each is a mean over the batch."""

from torch import Tensor, nn

from .kernel_loss import kernel_errors


class PSNRLoss(nn.Module):
    """Minus the mean PSNR in dB, of pictures from 0 to 1."""

    def forward(self, restored: Tensor, sharp: Tensor) -> Tensor:
        return 10 * ((restored - sharp).square().flatten(1).mean(1) + 1e-8).log10().mean()


class KernelLoss(nn.Module):
    """The logarithm of a Wiener filter's expected error ratio, after the best shift."""

    def forward(self, kernel: Tensor, truth: Tensor) -> Tensor:
        return kernel_errors(kernel, truth)[0].log().mean()
