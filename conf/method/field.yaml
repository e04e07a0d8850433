# Any network that predicts the blur at every pixel. See docs/blur.md.
_target_: deblur_torch.io.networks.field_method
weights: null     # from task=train model=field
network: null     # or a module of your own, as {_target_: ...}
kernel_error: 0.5 # how wrong a prediction may be, from 0 to 1
seed: ${seed}
differentiable: false
