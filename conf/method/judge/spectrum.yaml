_target_: deblur_torch.methods.auto.candidates.Judge
block: 64
floor: 0.1
