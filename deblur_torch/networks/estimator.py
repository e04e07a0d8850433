"""The networks of the learned kernel estimator: one predicts sharp edges, and one cleans a kernel."""

from torch import Tensor, nn

from .unet import GatedBlock, Head, UNet, in_multiples

EDGE_INPUTS, EDGE_FACTS, EDGE_OUTPUTS = 10, 2, 7
KERNEL_INPUTS, KERNEL_FACTS = 4, 3
_EDGE_WIDTHS = (32, 48, 80)
_KERNEL_WIDTHS = (24, 48)


class EdgeNetwork(UNet):
    """From `planes` (B, EDGE_INPUTS, H, W) and `facts` (B, EDGE_FACTS) to (B, EDGE_OUTPUTS, H, W)."""

    def __init__(self) -> None:
        super().__init__(EDGE_INPUTS, EDGE_OUTPUTS, _EDGE_WIDTHS, last_blocks=2)
        self.read_facts = nn.Linear(EDGE_FACTS, _EDGE_WIDTHS[0])

    def forward(self, planes: Tensor, facts: Tensor) -> Tensor:
        return super().forward(planes, self.read_facts(facts)[..., None, None])


class KernelNetwork(nn.Module):
    """Two passes over a kernel's taps. The second also sees the first one's result refitted to the data."""

    def __init__(self) -> None:
        super().__init__()
        full, half = _KERNEL_WIDTHS
        self.schedule = nn.Linear(KERNEL_FACTS, 4)
        for values in self.schedule.parameters():
            nn.init.zeros_(values)
        self.read, self.read_facts = (
            nn.Conv2d(KERNEL_INPUTS, full, 3, padding=1),
            nn.Linear(KERNEL_FACTS, full),
        )
        self.encode, self.down = GatedBlock(full), nn.Conv2d(full, half, 2, 2)
        self.bottom = nn.Sequential(GatedBlock(half), GatedBlock(half, 2), GatedBlock(half, 4))
        self.up, self.decode = nn.ConvTranspose2d(half, full, 2, 2), GatedBlock(full)
        self.read_again = nn.Conv2d(2, full, 3, padding=1)
        self.revise = nn.Sequential(GatedBlock(full), GatedBlock(full))
        self.first_head, self.second_head = Head(full, 2), Head(full, 2)

    def first(self, planes: Tensor, facts: Tensor) -> tuple[Tensor, Tensor]:
        """A gate and a shift for each tap (B, 2, s, s), and the features for `second`."""
        size = planes.shape[-1]
        features = self.read(in_multiples(planes, 2)).add_(self.read_facts(facts)[..., None, None])
        features = self.encode(features)
        features = self.decode(self.up(self.bottom(self.down(features))).add_(features))
        return self.first_head(features)[..., :size, :size], features

    def second(self, planes: Tensor, features: Tensor) -> Tensor:
        size = planes.shape[-1]
        features = self.revise(self.read_again(in_multiples(planes, 2)).add_(features))
        return self.second_head(features)[..., :size, :size]


class EstimatorNetwork(nn.Module):
    """Both networks, which are trained together and share one weights file."""

    def __init__(self) -> None:
        super().__init__()
        self.edges, self.kernel = EdgeNetwork(), KernelNetwork()


def compressed(values: Tensor) -> Tensor:
    """Linear near zero and a square root beyond 1, so that faint and strong values both register."""
    return values * values.abs().add_(1).rsqrt_()
