"""A small blurred photo, and ways to look at what a run wrote."""

import json

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

SHARP = data.astronaut()[40:168:2, 160:288:2]
KERNEL = np.array([[3, 0, 0, 0, 0], [0, 2, 0, 0, 0], [0, 0, 2, 1, 1], [0] * 5, [0] * 5]) / 9
BLURRED = np.rint(ndimage.convolve(SHARP.astype(float), KERNEL[..., None])).astype(np.uint8)
ENDINGS = (".json", "_deblurred.png", "_kernel.npy", "_kernel.png", "_summary.png")


def save(path, samples=BLURRED):
    Image.fromarray(samples).save(path)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def snapshot(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}


def record(path):
    return json.loads(path.read_text())


def error_of(samples):
    return np.abs(np.asarray(samples, float) - SHARP)[8:-8, 8:-8].mean()
