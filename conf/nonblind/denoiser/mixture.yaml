_target_: deblur_torch.priors.denoisers.MixtureDenoiser
mixture:
  _target_: deblur_torch.io.weights.load_mixture
  path: mixture
stride: 4
rank: 16
