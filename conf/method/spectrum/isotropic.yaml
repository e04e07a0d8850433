_target_: deblur_torch.methods.goldstein.whitening.IsotropicSpectrum
whitening: root_laplacian   # or laplacian
