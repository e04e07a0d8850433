defaults:
  - scout@scouts.roomy: l0
  - scout@scouts.bold: l0
  - scout@scouts.tight: l0
  - scout@scouts.smooth: l0
  - scout@scouts.text: text
  - judge: fitted
  - /method/judge@verdict.judge: fitted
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
lamp_margin: 20
second_above: 0.8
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
    reach: 0.85
    linear: true
  smooth:
    estimator:
      image_step: {first_weight: 4.0e-2, last_weight: 8.0e-3}
  disc: {_target_: deblur_torch.methods.auto.focus.DiscScout, judge: "${...verdict.judge}", ratio: 1.15}
  trails: {_target_: deblur_torch.methods.auto.trails.TrailScout, judge: "${...verdict.judge}", count: 12}
witness:
  _target_: deblur_torch.methods.auto.witness.TrailWitness
  count: 12
  least_agreement: 0.84
  least_explained: 0.67
example: {fallback: null, size_finder: null}
verdict:
  _target_: deblur_torch.methods.auto.verdict.Verdict
  doubt_below: 0.5
  spare_sharp: true
  judge: {network: {path: "${oc.select:method.judge.network.path,judge}"}}
  least_gain: -0.5
  trust: 0.5
  help_weights: [-3.18, 0.94, -3.28, 0.13, -0.59]
  sharp_weights: [0.21, -0.63, -0.03, 1.88, 0.16]
