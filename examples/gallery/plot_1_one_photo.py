"""
Restore one photo
=================

The simulator takes a JPEG with a shaking hand, and ``deblur`` restores it with no options. For a photo of
your own, pass any array that Pillow, OpenCV or scikit-image has read.
"""

import matplotlib.pyplot as plt

import deblur_torch
from deblur_torch.simulate import Camera, Dice, Exposure, sample_photo

camera = Camera(gamma=2.2, shot_noise=0.01, mosaic=True, jpeg_quality=90)
shake = Exposure(Exposure.draw(Dice(2)).path, trail=15)
photo = camera.shoot(sample_photo("astronaut")[:, :290, 80:400], shake, Dice(0)).blurred

result = deblur_torch.deblur(photo)
print(f"confidence {result.confidence:.2f}, warnings {result.warnings}")

# %%
# Float results are not clipped, so we clip them to show them.

figure, (before, after, kernel) = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
before.imshow(photo.permute(1, 2, 0))
after.imshow(result.image.clamp(0, 1).permute(1, 2, 0))
kernel.imshow(result.kernel, cmap="gray")
for axes, title in zip(figure.axes, ("photo", "restored", "kernel"), strict=True):
    axes.set(title=title, xticks=[], yticks=[])
plt.show()
