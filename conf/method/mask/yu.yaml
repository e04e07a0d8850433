_target_: deblur_torch.methods.yu.mask.EdgeMask
share: 0.12
sigma: 1.0
directions: 8
thin: false
