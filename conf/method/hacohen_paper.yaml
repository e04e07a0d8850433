# The paper's settings, wherever `hacohen` has a switch. docs/reference/hacohen.md lists what has none.
defaults:
  - hacohen
  - override latent_step: guided
  - _self_

decision: null
highlight_margin: null
fallback: null
latent_step:
  tolerance: 0.01
  solver: {rounds: 15, iterations: 25}
alternation:
  colours: reference
  recolour: round
  kernel_step:
    tie: 5.0
    relative_tie: false
    on_gradients: false
    iterations: 600   # values are far worse conditioned than gradients
    confidence_exponent: 2.0
    mismatch_exponent: 0.0
    least_benefit: 0.0
    ridge: 0.0
    least_tap: 0.0
    least_island: 0.0
guide_step:
  relight: false
matcher:
  flow: {most_gain: 1.0}
