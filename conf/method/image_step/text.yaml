defaults:
  - l0
  - _self_

_target_: deblur_torch.methods.steps.text.TextStep
paper_weight: 0.2
