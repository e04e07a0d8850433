_target_: deblur_torch.methods.steps.gradient_fit.GradientFit
ridge: 0.25
iterations: 30
least_tap: 0.03
least_island: 0.02
whitening: 0.0
