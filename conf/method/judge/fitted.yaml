_target_: deblur_torch.methods.decision.FittedJudge
block: 64
floor: 0.1
network:
  _target_: deblur_torch.io.weights.load_judge
  path: judge   # shipped with the package, or a file of your own
estimator:
  _target_: deblur_torch.io.weights.load_estimator
  path: estimator   # the one that the judge was fitted with
detector:
  _target_: deblur_torch.io.weights.load_detector
  path: detector
