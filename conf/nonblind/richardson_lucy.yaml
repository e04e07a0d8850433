_target_: deblur_torch.nonblind.richardson_lucy.RichardsonLucy
noise: ${noise}
least_noise: 0.001
tile_size: 1536
prior_weight: 3.0e-3
noise_exponent: 1.0
iterations: 30
