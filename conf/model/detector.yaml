_target_: deblur_torch.training.detector.DetectorTrainee
name: detector   # of the files that are written
start: null      # weights to go on from: a file, or `detector` for the packaged ones
steps: 4000
batch: 32
side: 113        # pixels
learning_rate: 2.0e-3
validation_cases: 800
