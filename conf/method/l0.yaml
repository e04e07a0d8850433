defaults:
  - image_step: l0
  - kernel_step: weighted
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
  ratio: 1.4142135624
  coarsest_size: 7
  window: 512
  lobes: 3
  margin: 0
rounds: 5
kernel_first: false
least_tap: 0.02
least_island: 0.01
differentiable: false
gradient_rounds: null   # the last so many; null is all
