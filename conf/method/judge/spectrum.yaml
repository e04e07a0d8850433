_target_: deblur_torch.methods.auto.scouts.Judge
block: 64
floor: 0.1
