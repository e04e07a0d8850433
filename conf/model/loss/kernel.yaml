_target_: deblur_torch.training.losses.KernelLoss
