_target_: deblur_torch.training.judge.JudgeTrainee
name: judge   # of the files that are written
start: null   # weights to go on from: a file, or `judge` for the packaged ones
frozen: null  # parts that keep those weights, of merit, correction, revision, hidden_noise and tone
steps: 900
batch: 5      # photos, each under `rivals` blurs
rivals: 6
learning_rate: 3.0e-3
validation_cases: 150
estimator:    # a quick l0, whose mistakes are like those of the papers' methods
  _target_: deblur_torch.methods.CoarseToFine
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.5, coarsest_size: 5, window: null, lobes: 3}
  image_step:
    _target_: deblur_torch.methods.steps.l0.L0Step
    first_weight: 1.5e-2
    last_weight: 2.0e-3
    noise_exponent: 1.2
    last_penalty: 50.0
    iterations: 7
  kernel_step:
    _target_: deblur_torch.methods.steps.gradient_fit.GradientFit
    ridge: 0.15
    iterations: 15
    least_tap: 0.03
    least_island: 0.0
    whitening: 1.0
  rounds: 4
  kernel_first: false
  least_tap: 0.03
  least_island: 0.02
