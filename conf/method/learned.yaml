defaults:
  - image_step: learned
  - kernel_step: learned
  - size_finder: coarse
  - judge: fitted
  - decision: fitted
  - refine: null
  - _self_

_target_: deblur_torch.methods.CoarseToFine
kernel_size: ${kernel_size}
default_size: auto
noise: ${noise}
seed: ${seed}
pyramid:
  _target_: deblur_torch.methods.Pyramid
  ratio: 1.26
  coarsest_size: 7
  window: 384
  lobes: 3
  margin: 3
rounds: 2
kernel_first: false
least_tap: 0.005
least_island: 0.005
differentiable: false
gradient_rounds: null   # the last so many; null is all
