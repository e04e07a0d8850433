# The released name of `spectral`.
defaults:
  - spectral
