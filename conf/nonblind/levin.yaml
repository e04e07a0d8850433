# The sparse solver as error ratios are measured with it: Levin et al.'s weight, whatever the noise.
defaults:
  - sparse
  - _self_

prior_weight: 6.8e-4
noise_exponent: 0.0
floor: 0.01
rounds: 2
iterations: 30
