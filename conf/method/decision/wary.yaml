# For kernels that were fitted to the spectrum's magnitude, which the judge overrates.
defaults:
  - fitted
  - _self_

error_limit: 0.57
