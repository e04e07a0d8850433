"""
Train through a blind method
============================

With ``differentiable=True`` a loss on the restored picture reaches the method's weights. Here gradient
descent mends a ridge that is far too large, and so makes fat kernels.
"""

import matplotlib.pyplot as plt
import torch

import deblur_torch
from deblur_torch.simulate import camera_shake, sample_photo, shake

generator = torch.Generator().manual_seed(0)
scene = sample_photo("camera")[:, 90:190, 180:280]
blurred, sharp = shake(scene, camera_shake(9, generator), 0.005, generator)

method = deblur_torch.build_method("l0", kernel_size=11, differentiable=True, kernel_step={"ridge": 4.0})
ridge = method.get_parameter("kernel_step.ridge")
optimiser, losses = torch.optim.Adam([ridge], lr=0.3), []

for _ in range(12):
    restored = deblur_torch.deconvolve(blurred, method(blurred[None])[0], "wiener")
    # A blind result is defined only up to a shift, which the spectrum's magnitude ignores.
    spectra = torch.fft.rfft2(torch.stack([restored, sharp]), norm="ortho").abs()
    loss = (spectra[0] - spectra[1]).square().mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    ridge.data.clamp_(min=0.01)
    losses.append(loss.item())

print(f"the ridge went from 4 to {ridge.item():.2f}")
plt.figure(figsize=(6, 3), layout="constrained").add_subplot(xlabel="step", ylabel="loss").semilogy(losses)
plt.show()
