_target_: deblur_torch.ops.RAAR
steps: 150
attraction: 0.95
first_beta: 0.75
last_beta: 0.95
reduction_steps: 15
gradient_steps: 15
