"""The README's before and after: the simulator's JPEG of a sample photo, restored with no options.

python -m experiments.demo_picture docs/figures/demo.jpg
"""

import argparse
from pathlib import Path

import torch
from PIL import Image
from torch.nn import functional as F

from deblur_torch import deblur
from deblur_torch.io.atomic import atomic_write
from deblur_torch.simulate import Camera, Dice, Exposure, sample_photo

HEIGHT, GAP, KERNEL_SIDE = 300, 8, 84


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("picture", type=Path)
    camera = Camera(gamma=2.2, shot_noise=0.01, mosaic=True, sharpening=0.3, jpeg_quality=85)
    shake = Exposure(Exposure.draw(Dice(2)).path, trail=19, roll=2, softness=0.4)
    before = camera.shoot(sample_photo("astronaut"), shake, Dice(0)).blurred
    result = deblur(before)
    both = torch.cat([F.pad(before, (0, GAP), value=1.0), result.image], 2)[:, :HEIGHT]
    inset = F.interpolate(result.kernel[None, None], (KERNEL_SIDE,) * 2)[0]
    both[:, :KERNEL_SIDE, -KERNEL_SIDE:] = inset / inset.max()
    samples = (both.clamp(0, 1) * 255).round().byte().permute(1, 2, 0).numpy()
    with atomic_write(parser.parse_args().picture) as partial:
        Image.fromarray(samples).save(partial, "JPEG", quality=92)


if __name__ == "__main__":
    main()
