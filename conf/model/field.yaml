# A network from an image to its blur at every pixel, on the simulator (input=) or on pairs (dataset=).
defaults:
  - network: field_unet
  - loss: l1
  - optimiser: adamw
  - schedule: cosine
  - _self_

_target_: deblur_torch.training.FieldTrainee
name: field     # of the files that are written
target: field   # the true one; or blurred, for a reblur loss; or sharp, through the solver
solver: ${nonblind}
kernel_error: 0.5   # as the method's
start: null     # a checkpoint of this network to go on from
steps: 20000
batch: 8        # over all processes
patch: 128
learning_rate: 1.0e-3
max_gradient_norm: 1.0
ema_decay: 0.999
validation_cases: 8
simulator:      # as simulate.draw_shot takes them; null draws from every kind
  scene: photo
  blur: null
  camera: null
  trail: [4.0, 20.0]
  objects: 2
  depth: true
