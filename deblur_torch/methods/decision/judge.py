"""Running the judge's network on a photo's patches."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ...blur import Blur
from ...blur.kernels import fitted_frame
from ...config.checks import require_count, require_non_negative
from ...networks.detector import DetectorNetwork
from ...networks.estimator import EstimatorNetwork
from ...networks.judge import JudgeNetwork, Outcome, Prediction
from ...networks.judge_features import features, noise_features
from ...networks.solver import in_type_of
from ...ops.colour import luminance, luminance_noise_gain
from ...ops.tone import lightness
from .evidence import blur_features, detector_features, round_features
from .patches import JudgePatches, length_of, steps_for

_TONE_PATCHES = 4
_MIN_TONE_ODDS = 1.0  # log-odds; undoing a curve that is not there costs more than leaving one


class FittedJudge(nn.Module):
    """Predicts what the solver would gain under a blur, patch by patch.

    Parameters
    ----------
    network : JudgeNetwork
        As ``task=train model=judge`` writes it.
    block, floor : int and float
        Of the spectral features, as in `SpectrumModel`. The network was fitted with their defaults.
    estimator : EstimatorNetwork, optional
        One of its rounds under each kernel gives further features, which a network of version 1 ignores.
    detector : DetectorNetwork, optional
        Says whether the patches show any blur, which a network of version 3 weighs against the kernel's fit.
    """

    def __init__(
        self,
        network: JudgeNetwork,
        block: int,
        floor: float,
        estimator: EstimatorNetwork | None = None,
        detector: DetectorNetwork | None = None,
    ) -> None:
        super().__init__()
        require_count(16, block=block)
        require_non_negative(floor=floor)
        self.network, self.block, self.floor = network, block, floor
        self.estimator = None if network.correction is None else estimator
        self.detector = None if network.revision is None else detector

    def predict(self, patches: JudgePatches, noise: Tensor, blurs: Sequence[Blur]) -> Prediction:
        """(blurs, patches) each. `noise` is that of the photo's luminance at full size."""
        return in_type_of(self.network, noise)(self.evidence(patches, noise, blurs))

    def outcome(self, prediction: Prediction) -> Outcome:
        return in_type_of(self.network, prediction.gain).outcome(prediction)

    def evidence(self, patches: JudgePatches, noise: Tensor, blurs: Sequence[Blur]) -> Tensor:
        """(blurs, patches, features)."""
        grey, kernels = luminance(patches.image), torch.stack([patches.kernels(blur) for blur in blurs])
        found = self._features(grey, noise / patches.step, kernels.transpose(0, 1)).transpose(0, 1)
        if self.estimator is None:
            return found
        rounds = round_features(self.estimator, grey.repeat(len(blurs), 1, 1, 1), kernels.flatten(0, 1))
        parts = [found, rounds.view(*found.shape[:2], -1)]
        parts.append(torch.stack([blur_features(blur, patches.step) for blur in blurs])[:, None])
        parts += [] if self.detector is None else [detector_features(self.detector, grey)]
        return torch.cat([part.expand(*found.shape[:2], -1) for part in parts], 2)

    def noise(self, image: Tensor) -> Tensor:
        """(B, 1, 1, 1), in the luminance, including the noise that JPEG and denoising hide."""
        mean = in_type_of(self.network, image).noise(image.mean(1, keepdim=True))
        return mean * (luminance_noise_gain(image) * image.shape[1] ** 0.5)

    def tone_curve(
        self, image: Tensor, patches: JudgePatches, noise: Tensor, blur: Blur, merit: Tensor | None
    ) -> Tensor:
        """The log-odds of a tone curve after the blur, from the patches with the highest `merit`."""
        views = self.tone_evidence(patches.best(_TONE_PATCHES, merit), noise, blur)
        traces = noise_features(image.mean(1, keepdim=True))[1]
        return in_type_of(self.network, image).tone_curve(views[0], views[1], traces).mean()

    def sees_tone_curve(self, images: Tensor, noise: Tensor, kernels: Sequence[Tensor]) -> Tensor:
        """(B, 1, 1, 1): whether each image clearly has a tone curve. A rough kernel or a delta will do."""
        odds = []
        for image, level, kernel in zip(images.split(1), noise.split(1), kernels, strict=True):
            blur = fitted_frame(kernel)
            patches = JudgePatches.of(image, *steps_for([length_of(blur)]))
            odds.append(self.tone_curve(image, patches, level, blur, None))
        return torch.stack(odds).view(-1, 1, 1, 1) > _MIN_TONE_ODDS

    def tone_evidence(self, patches: JudgePatches, noise: Tensor, blur: Blur) -> Tensor:
        """(2, patches, features): as stored, and with a usual tone curve undone."""
        views = torch.cat([luminance(patches.image), lightness(patches.image)])
        kernels = patches.kernels(blur).repeat(2, 1, 1)[:, None]
        return self._features(views, noise / patches.step, kernels).view(2, len(patches.image), -1)

    def _features(self, grey: Tensor, noise: Tensor, kernels: Tensor) -> Tensor:
        return features(grey, noise.expand(len(grey), -1, -1, -1), kernels, self.block, self.floor)
