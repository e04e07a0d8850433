defaults:
  - /method/image_step@loop.image_step: learned
  - /method/kernel_step@loop.kernel_step.local: learned
  - _self_

_target_: deblur_torch.methods.rotation.fit.RotationFit
window: 68
most_windows: 36
reach: 2.0
min_variation: 0.0
loop:
  _target_: deblur_torch.methods.rotation.fit.PoseLoop
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4, coarsest_size: 11, window: null, lobes: 3}
  kernel_step:
    _target_: deblur_torch.methods.rotation.poses.PoseFit
    local: {network: {path: "${....image_step.network.path}"}}
    most_poses: 1000
    ridge: 0.01
    iterations: 25
    least_weight: 0.06
    thinning: 2.5
  rounds: 2
  kernel_first: false
  least_tap: 0.0
  least_island: 0.0
