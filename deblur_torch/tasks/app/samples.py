"""Shaken photos to try the page on."""

from pathlib import Path

from ...io.images import write_image
from ...simulate import Camera, Dice, Exposure, sample_photo
from ...simulate.paths import tremor

SAMPLES = ("astronaut", "coffee", "rocket")


def write_sample(name: str, file: Path) -> None:
    dice = Dice(SAMPLES.index(name))
    camera = Camera(gamma=2.2, shot_noise=0.008, read_noise=0.001)
    write_image(file, camera.shoot(sample_photo(name), Exposure(tremor(dice), trail=17.0), dice).blurred)
