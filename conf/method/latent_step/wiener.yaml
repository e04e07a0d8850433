_target_: deblur_torch.methods.hacohen.latent_step.WienerStep
weight: 0.15
