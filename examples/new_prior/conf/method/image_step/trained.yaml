_target_: deblur_torch.training.load_network
network:
  _target_: trained_step.TrainedStep
  width: 16
weights: null
