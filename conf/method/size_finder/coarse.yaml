# One run of the learned steps in the largest frame, on a reduced photo.
defaults:
  - /method/image_step@proposer.estimator.image_step: learned
  - /method/kernel_step@proposer.estimator.kernel_step: learned
  - _self_

_target_: deblur_torch.methods.auto.sizing.CoarseSize
reduced_size: 39
spare: 1.5
proposer:
  _target_: deblur_torch.methods.auto.candidates.Proposer
  reach: 1.0
  estimator:
    _target_: deblur_torch.methods.CoarseToFine
    kernel_step: {network: {path: "${...image_step.network.path}"}}
    pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 7, window: 320, lobes: 3}
    rounds: 2
    kernel_first: false
    least_tap: 0.02
    least_island: 0.02
