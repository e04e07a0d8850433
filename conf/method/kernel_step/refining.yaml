# `weighted` for a kernel that is nearly right already: more exact, and less safe from a cold start.
defaults:
  - weighted
  - _self_

texture_exponent: 1.0
crispness: 0.07
ridge: 0.2
whitening: 0.7
