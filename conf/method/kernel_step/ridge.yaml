_target_: deblur_torch.methods.michaeli.RidgeFit
ridge: 0.0
relative_ridge: 1.5
non_negative_from: 5
iterations: 40
