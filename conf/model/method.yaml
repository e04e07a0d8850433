# One step of the chosen method=, trained through the whole method. It needs method.differentiable=true.
defaults:
  - loss: kernel
  - optimiser: adamw
  - schedule: cosine
  - _self_

_target_: deblur_torch.training.PairTrainee
name: step         # of the files that are written
network: ${method}
part: image_step   # the module that is trained and written; null is the whole method
target: kernel     # or sharp, for pairs without kernels: the loss is then on the solver's picture
solver: ${nonblind}
start: null
steps: 2000
batch: 4           # over all processes
patch: 128
learning_rate: 2.0e-4
max_gradient_norm: 1.0
ema_decay: 0.99
validation_cases: 32
simulator:         # as simulate.draw_shot takes them; null draws from every kind
  scene: null
  blur: null
  camera: null
  trail: [4.0, 20.0]
