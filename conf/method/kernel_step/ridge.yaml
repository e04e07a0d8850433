_target_: deblur_torch.methods.michaeli.RidgeFit
ridge: 0.0
relative_ridge: 0.6
non_negative_from: 1
iterations: 10
pixel_ridge: 0.0
exact_passes: 1
taps_per_side: 10
