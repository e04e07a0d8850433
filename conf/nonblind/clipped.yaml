# For clipped lights. The blur must act on light: give linear=true for an sRGB photo and a known kernel.
defaults:
  - richardson_lucy
  - _self_

_target_: deblur_torch.nonblind.richardson_lucy.ThroughClipping
iterations: 40
