"""
Deconvolve with a known PSF
===========================

With a measured point spread function there is nothing to estimate. Here the counts of a microscope's
image, in their own units, go through three solvers. On a smooth blur of a smooth scene they come out
about level; the priors of ``auto`` pay on sharp edges and on camera shake.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage import data, metrics

import deblur_torch

rows, columns = np.mgrid[-7:8, -7:8]
psf = np.exp(-(rows**2 + columns**2 + rows * columns) / 7)
sharp = data.immunohistochemistry()[:200, :200, 0] * 16.0
counts = np.random.default_rng(0).poisson(ndimage.convolve(sharp, psf / psf.sum())).astype(np.float32)

pictures = {"measured": counts}
for solver in ("wiener", "richardson_lucy", "auto"):
    pictures[solver] = deblur_torch.deconvolve(counts, psf, solver)

figure, panels = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for axes, (name, picture) in zip(panels, pictures.items(), strict=True):
    psnr = metrics.peak_signal_noise_ratio(sharp, picture.astype(float), data_range=4080)
    axes.imshow(picture, cmap="gray", vmin=sharp.min(), vmax=sharp.max())
    axes.set(title=f"{name}: {psnr:.1f} dB", xticks=[], yticks=[])
plt.show()
