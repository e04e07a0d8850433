defaults:
  - /nonblind@detail: epll
  - /nonblind@guided: sparse
  - /nonblind@learned: learned
  - _self_

_target_: deblur_torch.nonblind.robust.Robust
noise: ${noise}
least_noise: 0.005
tile_size: 1280
cg_iterations: 14
prior_weight: 1.0e-3
balance: 0.025
admm_penalty: 0.38
outlier: 3.0
guided_share: 0.8
highlight_tolerance: 0.005
plain_slope: 0.2
iterations: 10
detail:
  mixture:
    path: mixture_small
  stride: 3
  rank: null
  prior_weight: 0.9
  first_spread: 0.125
  last_spread: 0.012
  start_weight: 3.0e-3
  border_iterations: 10
learned:
  kernel_error: 0.12   # of a grid that nobody rated, or of a kernel from a reference
  border_iterations: 2   # four gain 0.1 dB in the outer 16 px, for an eighth more time
sources:
  _target_: deblur_torch.nonblind.sources.BrightSources
  contrast: 5.0
  iterations: 40
