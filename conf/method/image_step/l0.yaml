_target_: deblur_torch.methods.steps.l0.L0Step
first_weight: 3.0e-2
last_weight: 1.3e-3
noise_exponent: 1.3
last_penalty: 1000.0
iterations: 11
least_noise: 0.005
