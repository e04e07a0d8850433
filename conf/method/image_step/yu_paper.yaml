defaults:
  - yu
  - _self_

mask:
  share: 0.02
  thin: true
stride: 1
sparse_weight: 0.04
non_local_weight: 0.04
gradient_weight: 0.003
iterations: 8
tolerance: 0.0
borders: taper
non_local:
  pool_share: 1.0
