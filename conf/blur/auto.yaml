defaults:
  - /blur@fits.rotation: rotation
  - _self_

_target_: deblur_torch.methods.models.BlurChoice
try_above: 0.15  # the judge's kernel error, from 0 to 1; one kernel with less is kept at once
fits:
  rotation: {min_variation: 0.008}   # about the most that one kernel's noise gives
