defaults:
  - /method/proposer@proposer: l0
  - /method/judge@judge: spectrum
  - _self_

_target_: deblur_torch.methods.auto.sizing.SizeFinder
reduced_size: 23
smallest: 19
ratio: 1.7
margin: 0.03
