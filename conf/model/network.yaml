# A network from image to image, on the simulator (input=) or on pairs (dataset=).
defaults:
  - network: unet
  - loss: l1
  - optimiser: adamw
  - schedule: cosine
  - _self_

_target_: deblur_torch.training.PairTrainee
name: network   # of the files that are written
start: null     # a checkpoint of this network to go on from
steps: 20000
batch: 8        # over all processes
patch: 128
channels: 3
learning_rate: 1.0e-3
max_gradient_norm: 1.0
ema_decay: 0.999
validation_cases: 64
transform:
  _target_: torchvision.transforms.v2.Compose
  transforms:
    - _target_: torchvision.transforms.v2.RandomHorizontalFlip
    - _target_: torchvision.transforms.v2.RandomVerticalFlip
simulator:      # as simulate.draw_shot takes them; null draws from every kind
  scene: null
  blur: null
  camera: null
  trail: [4.0, 30.0]
