# `spectral` with the fitted judge, and with more kinds of kernel to choose from.
defaults:
  - /method/proposer@proposer: text
  - /method/judge@judge: fitted
  - /method/proposer@others.smooth: l0
  - _self_

_target_: deblur_torch.methods.auto.size_search.SizeSearch
reduced_size: 23
smallest: 19
ratio: 1.7
margin: 0.07
judge: {network: {path: "${oc.select:method.judge.network.path,judge}"}}
others:
  smooth:
    estimator:
      image_step: {first_weight: 4.0e-2, last_weight: 8.0e-3}
  disc: {_target_: deblur_torch.methods.auto.focus.DiscProposer, judge: "${...judge}", ratio: 1.15}
  trails: {_target_: deblur_torch.methods.auto.trails.TrailProposer, judge: "${...judge}", count: 12}
