_target_: deblur_torch.training.solver.SolverTrainee
name: solver   # of the files that are written
start: null    # weights to go on from: a file, or `solver` for the packaged ones
steps: 7000
batch: 4
learning_rate: 3.0e-3
validation_cases: 96
patch: 96
longest: 50.0   # usual trail, in pixels
estimator: estimator   # the weights whose mistakes it learns to bear; null leaves only spoiled kernels
