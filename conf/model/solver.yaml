_target_: deblur_torch.training.solver.SolverTrainee
name: solver   # of the files that are written
steps: 7000
batch: 4
learning_rate: 3.0e-3
validation_cases: 96
patch: 96
longest: 50.0   # trail, in pixels
