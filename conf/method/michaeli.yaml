defaults:
  - image_step: recurrence
  - kernel_step: ridge
  - size_finder: coarse
  - judge: fitted
  - decision: fitted
  - refine: null
  - _self_

_target_: deblur_torch.methods.CoarseToFine
kernel_size: ${kernel_size}
highlight_margin: 20
undo_tone_curve: true
noise: ${noise}
seed: ${seed}
pyramid:
  _target_: deblur_torch.methods.Pyramid
  ratio: 1.3333333333
  coarsest_size: 6
  window: 448
  lobes: 4
  margin: 0
  min_side: 12
rounds: 6
finest_size: 87
least_echo: 0.2
kernel_first: false
least_tap: 0.04
least_island: 0.03
differentiable: false
gradient_rounds: null   # the last so many; null is all
