_target_: deblur_torch.training.estimator.EstimatorTrainee
name: estimator   # of the files that are written
start: null       # weights to go on from: a file, or `estimator` for the packaged ones
steps: 7000       # of four rounds each
batch: 1          # pairs of episodes
learning_rate: 7.0e-4
gradient_weight: 3.0
validation_cases: 6   # of each kind
