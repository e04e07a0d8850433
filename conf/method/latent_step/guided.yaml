defaults:
  - /nonblind@solver: sparse
  - _self_

_target_: deblur_torch.methods.hacohen.latent_step.GuidedStep
tolerance: null   # σ_r of Eq. 6; null trusts the match's own confidence
