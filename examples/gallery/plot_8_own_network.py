"""
Train a network, and benchmark it
=================================

Any module from image to image trains on the camera simulator, and then runs as ``method=network``. One file
holds the module, and one YAML file the recipe:

.. literalinclude:: /../examples/gallery/conf/model/small.yaml
   :caption: conf/model/small.yaml

Seconds of training show the way, and no more. For a real run raise ``model.steps``, start it with
``torchrun``, or train on pairs with ``dataset=gopro dataset.path=GOPRO/train`` in place of ``input=``.
In a shell, ``PYTHONPATH`` must lead to this file.
"""

import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image
from skimage import data
from torch import Tensor, nn

from deblur_torch.cli import main


class SmallNetwork(nn.Module):
    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(3, width, 5, padding=2, padding_mode="replicate"),
            nn.BatchNorm2d(width),
            nn.GELU(),
            nn.Conv2d(width, width, 3, padding=1, padding_mode="replicate"),
            nn.GELU(),
            nn.Conv2d(width, 3, 3, padding=1, padding_mode="replicate"),
        )

    def forward(self, image: Tensor) -> Tensor:
        detail = image - nn.functional.avg_pool2d(image, 5, 1, 2, count_include_pad=False)
        return image + 0.03 * self.layers(detail)


def run(command: str) -> None:
    """``python run.py`` with these words."""
    sys.argv[1:] = shlex.split(command)
    main()


# %%
# Train on a folder of sharp photos, score the network and the default on the same cases, and compare them.

if __name__ == "__main__":
    here = Path(sys.argv[0]).resolve().parent
    sys.path.append(str(here))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("photos").mkdir()
        for name in ("coffee", "chelsea", "camera", "brick", "coins"):
            Image.fromarray(getattr(data, name)()).save(f"photos/{name}.png")
        run(f"--config-dir '{here / 'conf'}' task=train model=small input=photos output=weights")

        cases = "task=benchmark task.protocols=[picture] dataset.scenes=[astronaut] dataset.paths=2"
        cases += " dataset.crop=160 dataset.blur_size=7"
        ours = "+method.network._target_=plot_8_own_network.SmallNetwork"
        run(f"{cases} method=network {ours} method.weights=weights/small.safetensors output=runs/network")
        run(f"{cases} method=auto output=runs/auto")
        run("task=report input=runs output=report")
