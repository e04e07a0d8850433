_target_: deblur_torch.nonblind.wiener.Wiener
noise: ${noise}
tile_size: 1536
prior_weight: 0.02
noise_exponent: 1.8
