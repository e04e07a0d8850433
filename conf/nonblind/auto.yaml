defaults:
  - /nonblind@detail: epll
  - /nonblind@guided: sparse
  - /nonblind@learned: learned
  - /nonblind@highlights.solver: clipped
  - _self_

_target_: deblur_torch.nonblind.robust.Robust
noise: ${noise}
least_noise: 0.005
tile_size: 1536
prior_weight: 1.0e-3
balance: 0.025
admm_penalty: 0.38
outlier: 3.0
guided_share: 0.7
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
  network: {path: solver_photos}   # better under an estimated blur, and worse under an exact one
  judge: {path: judge}
  kernel_error: 0.2   # a grid that nobody rated is seldom exact
highlights:
  _target_: deblur_torch.nonblind.highlights.Highlights
  least_light: 0.5
  shortest: 16
  solver: {iterations: 30}
sources:
  _target_: deblur_torch.nonblind.sources.BrightSources
  contrast: 5.0
  iterations: 40
