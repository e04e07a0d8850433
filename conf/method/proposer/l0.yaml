_target_: deblur_torch.methods.auto.candidates.Proposer
reach: 1.1
linear: false
estimator:
  _target_: deblur_torch.methods.CoarseToFine
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 5, window: 224, lobes: 3}
  image_step:
    _target_: deblur_torch.methods.steps.l0.L0Step
    first_weight: 1.5e-2
    last_weight: 2.0e-3
    noise_exponent: 1.2
    least_noise: 0.01
    last_penalty: 50.0
    iterations: 9
  kernel_step:
    _target_: deblur_torch.methods.steps.gradient_fit.GradientFit
    ridge: 0.2
    iterations: 20
    least_tap: 0.04
    least_island: 0.1
    whitening: 1.2
  rounds: 5
  kernel_first: false
  least_tap: 0.0
  least_island: 0.0
