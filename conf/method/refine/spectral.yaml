# Polishes any method's kernel: method/refine=spectral.
defaults:
  - /method/image_step@upscale.image_step: l0
  - /method/kernel_step@upscale.kernel_step: refining
  - /method/image_step@subpixel.image_step: l0
  - /method/kernel_step@subpixel.kernel_step: refining
  - _self_

_target_: deblur_torch.methods.auto.refinement.Refinement
phases: 2
polish_steps: 14
proximal_weight: 0.065
upscale:
  _target_: deblur_torch.methods.CoarseToFine
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 5, window: 464, lobes: 3}
  image_step: {first_weight: 3.0e-3, last_weight: 1.2e-3, noise_exponent: 1.5, last_penalty: 300.0, iterations: 11}
  kernel_step: {least_tap: 0.011, least_island: 0.02}
  rounds: 5
  kernel_first: false
  least_tap: 0.0
  least_island: 0.0
subpixel:
  _target_: deblur_torch.methods.CoarseToFine
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 5, window: 464, lobes: 3}
  image_step: {first_weight: 9.0e-4, last_weight: 9.0e-4, noise_exponent: 1.5, last_penalty: 1000.0, iterations: 12}
  kernel_step: {least_tap: 0.011, least_island: 0.01}
  rounds: 4
  kernel_first: false
  least_tap: 0.015
  least_island: 0.005
