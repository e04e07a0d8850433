_target_: deblur_torch.methods.field.FieldUNet
width: 32
longest: 21   # pixels
