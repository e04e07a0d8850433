# Goldstein and Fattal's own settings, with every departure of `goldstein` that has a switch turned off.
defaults:
  - goldstein
  - _self_

oversampling: 2.0
starts: 30
least_tap: 0.0
least_island: 0.0
spectrum:
  slopes: null
  reach: null
  subtract_noise: false
  even_contrast: false
  residue_exponent: null
  support_slope: null
  support_level: 0.1
  baseline: end
  median_radius: 0
retrieval:
  steps: 300
  last_beta: 1.0
  reduction_steps: 0
choice:
  window: 100
