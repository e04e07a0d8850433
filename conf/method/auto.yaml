defaults:
  - scout@scouts.roomy: l0
  - scout@scouts.bold: l0
  - scout@scouts.tight: l0
  - scout@scouts.smooth: l0
  - judge: spectrum
  - refine@finish: spectral
  - size_finder: scouts
  - _self_

_target_: deblur_torch.methods.auto.method.Auto
kernel_size: ${kernel_size}
noise: ${noise}
seed: ${seed}
reduced_size: 23
scouts:
  bold:
    reach: 1.0
    estimator:
      image_step: {first_weight: 3.0e-2, last_weight: 3.0e-3}
      kernel_step: {least_tap: 0.06}
  tight:
    reach: 0.7
    estimator:
      image_step: {first_weight: 1.5e-2, last_weight: 1.0e-3}
      kernel_step: {ridge: 0.08, least_island: 0.04}
  smooth:
    reach: 1.2
    estimator:
      image_step: {first_weight: 2.0e-2, last_weight: 1.5e-3}
      kernel_step: {ridge: 0.4, least_tap: 0.03, least_island: 0.03}
