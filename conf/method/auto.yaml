defaults:
  - proposer@proposers.roomy: l0
  - proposer@proposers.bold: l0
  - proposer@proposers.tight: l0
  - proposer@proposers.smooth: l0
  - proposer@proposers.text: text
  - judge: fitted
  - decision: fitted
  - refine@finish: spectral
  - size_finder: judged
  - /method@example: hacohen
  - _self_

_target_: deblur_torch.methods.auto.method.Auto
kernel_size: ${kernel_size}
noise: ${noise}
seed: ${seed}
reduced_size: 23
finalists: 3
highlight_margin: 20
second_above: 0.8
proposers:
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
    reach: 0.85
    linear: true
  smooth:
    estimator:
      image_step: {first_weight: 4.0e-2, last_weight: 8.0e-3}
  disc: {_target_: deblur_torch.methods.auto.focus.DiscProposer, judge: "${...decision.judge}", ratio: 1.15}
  trails: {_target_: deblur_torch.methods.auto.trails.TrailProposer, judge: "${...decision.judge}", count: 12}
trail_estimator:
  _target_: deblur_torch.methods.auto.trail_estimator.TrailEstimator
  count: 12
  least_agreement: 0.84
  least_explained: 0.67
example: {fallback: null, size_finder: null}
