defaults:
  - l0
  - _self_

estimator:
  image_step:
    _target_: deblur_torch.methods.steps.text.TextStep
    paper_weight: 0.2
