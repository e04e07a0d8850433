_target_: deblur_torch.methods.residual_unet.ResidualUNet
width: 32
