_target_: deblur_torch.methods.parametric_fit.GaussianFit
