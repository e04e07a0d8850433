_target_: deblur_torch.methods.weighted_fit.WeightedFit
texture_exponent: 1.0
crispness: 0.07
ridge: 0.2
iterations: 30
least_tap: 0.03
least_island: 0.03
