_target_: deblur_torch.methods.weighted_fit.WeightedFit
texture_exponent: 1.0
lamp_discount: 0.9
crispness: 0.02
ridge: 0.15
iterations: 30
least_tap: 0.025
least_island: 0.01
