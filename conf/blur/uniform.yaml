_target_: deblur_torch.methods.models.OneKernel
