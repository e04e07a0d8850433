defaults:
  - image_step: yu
  - kernel_step: yu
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
  coarsest_size: 5
  window: 448
  lobes: 3
  margin: 0
rounds: 8
kernel_first: true
least_tap: 0.03
least_island: 0.005
differentiable: false
gradient_rounds: null   # the last so many; null is all
