"""The README's before-and-after picture, from the demo's output.

python run.py output=out && python -m experiments.demo_picture out docs/figures/demo.jpg
"""

import argparse
from pathlib import Path

from PIL import Image

from deblur_torch.io.atomic import atomic_write

HEIGHT, GAP, KERNEL_SIDE = 300, 8, 84


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    before, after, kernel = (
        Image.open(arguments.folder / f"demo_{part}.png") for part in ("blurred", "deblurred", "kernel")
    )
    picture = Image.new("RGB", (2 * before.width + GAP, HEIGHT), "white")
    picture.paste(before)
    picture.paste(after, (before.width + GAP, 0))
    inset = (
        kernel.point(lambda value: value / 257)
        .convert("L")
        .resize((KERNEL_SIDE,) * 2, Image.Resampling.NEAREST)
    )
    picture.paste(inset, (picture.width - KERNEL_SIDE, 0))
    with atomic_write(arguments.picture) as partial:
        picture.save(partial, "JPEG", quality=92)


if __name__ == "__main__":
    main()
