_target_: deblur_torch.nonblind.wiener.Wiener
noise: ${noise}
least_noise: 0.005
tile_size: 1536
cg_iterations: 30
prior_weight: 9.0e-3
noise_exponent: 1.6
