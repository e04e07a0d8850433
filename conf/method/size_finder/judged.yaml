# `spectral` with the fitted judge.
defaults:
  - /method/proposer@proposer: text
  - /method/judge@judge: fitted
  - _self_

_target_: deblur_torch.methods.auto.sizing.SizeFinder
reduced_size: 23
smallest: 19
ratio: 1.7
margin: 0.07
judge: {network: {path: "${oc.select:method.judge.network.path,judge}"}}
