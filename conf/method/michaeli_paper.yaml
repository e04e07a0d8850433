# The settings that the paper states. docs/reference/michaeli.md says how each equation is read.
defaults:
  - michaeli
  - _self_

decision: null
highlight_margin: null
undo_tone_curve: false
pyramid:
  coarsest_size: 5
  min_side: 56  # no level of the paper's own photos is smaller; below it z has too few examples
  window: null
rounds: 8
finest_size: null
image_step:
  prior_weights: [0.4, 0.4, 0.4]
  train_every: 1
  fade_borders: false
  prior:
    match_tolerance: null
    stride: 1
kernel_step:
  pixel_ridge: 8.65e-4  # 7.5² on a scale of 0 to 255, against the mean error
  non_negative_from: 5
  exact_passes: 3
  taps_per_side: null
  iterations: 15
  relative_ridge: 0.0
