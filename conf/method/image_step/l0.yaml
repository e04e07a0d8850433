_target_: deblur_torch.methods.l0.L0Step
first_weight: 3.0e-2
last_weight: 2.0e-3
noise_exponent: 1.5
last_penalty: 1000.0
iterations: 16
