_target_: deblur_torch.training.FieldTrainee
network: {_target_: plot_9_blur_field.FocusNetwork}
solver: ${nonblind}
target: field   # or blurred, for a reblur loss; or sharp, through the solver
kernel_error: 0.5
optimiser: {_target_: torch.optim.Adam, _partial_: true}
learning_rate: 1.0e-2
steps: 80
batch: 4
patch: 48
validation_cases: 2
simulator: {scene: photo, blur: none, camera: laboratory, trail: [12, 16], depth: true}
