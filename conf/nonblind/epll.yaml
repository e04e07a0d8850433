_target_: deblur_torch.nonblind.epll.Epll
noise: ${noise}
least_noise: 0.005
tile_size: 1536
cg_iterations: 12
mixture:
  _target_: deblur_torch.io.weights.load_mixture
  path: mixture  # shipped with the package, or a file of your own
prior_weight: 0.97
first_spread: 0.16
last_spread: 0.0128
start_weight: 4.0e-3
noise_exponent: 0.55
rounds: 5
stride: 6
rank: 16
border_iterations: 2
