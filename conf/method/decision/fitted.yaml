defaults:
  - /method/judge@judge: fitted
  - _self_

_target_: deblur_torch.methods.auto.decision.Decision
doubt_below: 0.5
spare_sharp: true
judge: {network: {path: "${oc.select:method.judge.network.path,judge}"}}
least_gain: -0.5
trust: 0.5
most_error: 0.2
help_weights: [-3.18, 0.94, -3.28, 0.13, -0.59]
sharp_weights: [0.21, -0.63, -0.03, 1.88, 0.16]
