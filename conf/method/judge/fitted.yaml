defaults:
  - spectrum
  - _self_

_target_: deblur_torch.methods.auto.judging.FittedJudge
network:
  _target_: deblur_torch.io.weights.load_judge
  path: judge   # shipped with the package, or a file of your own
