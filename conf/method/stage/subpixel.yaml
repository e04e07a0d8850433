defaults:
  - /method/image_step@loop.image_step: l0
  - /method/kernel_step@loop.kernel_step: refining
  - _self_

_target_: deblur_torch.methods.auto.stages.Subpixel
phases: 1
polish_steps: 14
proximal_weight: 0.065
loop:
  _target_: deblur_torch.methods.CoarseToFine
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 5, window: 464, lobes: 3}
  image_step: {first_weight: 9.0e-4, last_weight: 9.0e-4, noise_exponent: 1.5, last_penalty: 1000.0, iterations: 12}
  kernel_step: {least_tap: 0.011, least_island: 0.01}
  rounds: 4
  kernel_first: false
  least_tap: 0.015
  least_island: 0.005
