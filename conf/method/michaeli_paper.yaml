# The paper's literal settings. They do not converge to a useful kernel: see docs/methods/michaeli.md.
defaults:
  - michaeli
  - _self_

pyramid:
  window: null
least_tap: 0.0
least_island: 0.0
image_step:
  prior_weights: [0.4, 0.4, 0.4]
  end_on_patches: false
  prior:
    match_tolerance: null
    stride: 1
kernel_step:
  ridge: 8.65e-4  # 7.5² on a scale of 0 to 255
  relative_ridge: 0.0
