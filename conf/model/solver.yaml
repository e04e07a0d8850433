_target_: deblur_torch.training.solver.SolverTrainee
name: solver   # of the files that are written
steps: 14000
batch: 4
learning_rate: 2.5e-3
validation_cases: 96
patch: 96
longest: 50.0   # trail, in pixels
