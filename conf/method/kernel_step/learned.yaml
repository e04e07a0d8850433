_target_: deblur_torch.methods.steps.learned_fit.LearnedFit
network:
  _target_: deblur_torch.io.weights.load_estimator
  path: ${oc.select:method.image_step.network.path,estimator}   # the two are trained together
