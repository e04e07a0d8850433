defaults:
  - /nonblind@solver: sparse
  - _self_

_target_: deblur_torch.methods.hacohen.latent_step.GuidedStep
