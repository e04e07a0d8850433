"""
Blur that differs at every pixel
================================

The simulator photographs a scene with depth, and returns its true blur. A small network learns to predict
the radius of defocus at every pixel, and then runs as ``method=field``. This is its recipe:

.. literalinclude:: /../examples/gallery/conf/model/small_field.yaml
   :caption: conf/model/small_field.yaml

Seconds of training suffice only for one texture. For a real run use ``model=field``, whose U-Net also
predicts motion. In a shell, ``PYTHONPATH`` must lead to this file.
"""

import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import torch
from skimage import data
from torch import Tensor, nn
from torch.nn import functional as F

import deblur_torch
from deblur_torch.blur import Defocus
from deblur_torch.blur.picture import blur_picture
from deblur_torch.cli import main
from deblur_torch.simulate import Dice, draw_shot


class FocusNetwork(nn.Module):
    """From the local contrast at four scales to a radius."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(4, 16, 3, padding="same", padding_mode="replicate"), nn.GELU(), nn.Conv2d(16, 1, 1)
        )

    def forward(self, image: Tensor) -> Defocus:
        levels = [image.mean(1, keepdim=True)]
        for side in (3, 3, 5, 9):
            levels.append(F.avg_pool2d(levels[-1], side, 1, side // 2, count_include_pad=False))
        energy = F.avg_pool2d(torch.cat(levels, 1).diff(dim=1).square(), 16, 4, 6, count_include_pad=False)
        radius = 0.5 + 4 * self.layers((energy + 1e-6).log() / 2 + 4).sigmoid()
        return Defocus(F.interpolate(radius, image.shape[-2:], mode="bilinear"))


def run(command: str) -> None:
    """``python run.py`` with these words."""
    sys.argv[1:] = shlex.split(command)
    main()


def save(path: str, image: Tensor) -> None:
    Path(path).parent.mkdir(exist_ok=True)
    plt.imsave(path, image.expand(3, -1, -1).permute(1, 2, 0).numpy())


# %%
# Train, benchmark on an unseen part of the texture, and compare the predicted field with the true one.

if __name__ == "__main__":
    here = Path(sys.argv[0]).resolve().parent
    sys.path.append(str(here))
    kinds = {"scene": "photo", "blur": "none", "camera": "laboratory"}
    *photos, unseen = (torch.from_numpy(data.gravel())[None] / 255).chunk(3, 1)
    shot = draw_shot([unseen], (128, 128), Dice(1), trail=(12, 16), depth=True, **kinds)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for number, part in enumerate(photos):
            save(f"photos/{number}.png", part)
        save("blurred/scene.png", shot.blurred)
        save("sharp/scene.png", shot.sharp)
        run(f"--config-dir '{here / 'conf'}' task=train model=small_field input=photos output=weights")

        weights, network = "weights/small_field.safetensors", "plot_9_blur_field.FocusNetwork"
        ours = f"method=field method.weights={weights} +method.network._target_={network}"
        run(f"task=benchmark dataset=folders dataset.blurred=blurred dataset.sharp=sharp {ours} output=run")
        predicted = deblur_torch.deblur(shot.blurred, "field", network=FocusNetwork(), weights=weights)

    results = {"predicted": predicted, "true": deblur_torch.deblur(shot.blurred, kernel=shot.blur)}
    pictures = {"blurred": shot.blurred}
    for name, result in results.items():
        gain = 10 * (F.mse_loss(shot.blurred, shot.sharp) / F.mse_loss(result.image, shot.sharp)).log10()
        pictures[f"{name} field"] = blur_picture(result.blur, (128, 128))[0]
        pictures[f"restored: {gain:+.1f} dB"] = result.image
    figure, panels = plt.subplots(1, 5, figsize=(11, 2.6), layout="constrained")
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        axes.imshow(picture.clamp(0, 1).permute(1, 2, 0))
        axes.set(title=title, xticks=[], yticks=[])
    plt.show()
