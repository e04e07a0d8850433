defaults:
  - scout@scouts.roomy: l0
  - scout@scouts.bold: l0
  - scout@scouts.tight: l0
  - scout@scouts.smooth: l0
  - judge: spectrum
  - refine@finish: spectral
  - size_finder: scouts
  - /method@example: hacohen
  - /method/image_step@verdict.recheck.image_step: l0
  - /method/kernel_step@verdict.recheck.kernel_step: gradient
  - _self_

_target_: deblur_torch.methods.auto.method.Auto
kernel_size: ${kernel_size}
noise: ${noise}
seed: ${seed}
reduced_size: 23
finalists: 4
lamp_margin: 20
retry_below: 0.75
scouts:
  roomy:
    reach: 1.2
    estimator:
      image_step: {first_weight: 3.0e-2, last_weight: 3.0e-3}
      kernel_step: {least_tap: 0.03}
  bold:
    estimator:
      rounds: 8
      image_step: {iterations: 6}
      kernel_step: {whitening: 1.0}
  tight:
    reach: 0.55
    estimator:
      image_step: {last_weight: 1.0e-3}
      kernel_step: {ridge: 0.3, least_tap: 0.03, least_island: 0.04}
  smooth:
    estimator:
      kernel_step: {ridge: 0.8}
example: {fallback: null, size_finder: null}
verdict:
  _target_: deblur_torch.methods.auto.verdict.Verdict
  doubt_below: 0.5
  spare_sharp: true
  recheck:
    _target_: deblur_torch.methods.CoarseToFine
    pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 5, window: null, lobes: 3}
    image_step: {first_weight: 3.0e-3, last_weight: 3.0e-3, noise_exponent: 0.0, last_penalty: 50.0, iterations: 9}
    kernel_step: {ridge: 0.1, iterations: 20, least_tap: 0.03, least_island: 0.02}
    rounds: 4
    kernel_first: false
    least_tap: 0.0
    least_island: 0.0
