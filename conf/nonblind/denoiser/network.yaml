_target_: deblur_torch.nonblind.learned.NetworkDenoiser
network:
  _target_: deblur_torch.io.weights.load_solver
  path: solver
