defaults:
  - /method/image_step@loop.image_step: l0
  - /method/kernel_step@loop.kernel_step.local: refining
  - _self_

_target_: deblur_torch.methods.rotation.fit.RotationFit
window: 112
most_windows: 24
reach: 1.6
loop:
  _target_: deblur_torch.methods.rotation.fit.PoseLoop
  pyramid: {_target_: deblur_torch.methods.Pyramid, ratio: 1.4142135624, coarsest_size: 5, window: null, lobes: 3}
  image_step:
    first_weight: 4.0e-2
    last_weight: 4.0e-3
    least_noise: 0.01
    noise_exponent: 1.0
    last_penalty: 100.0
    iterations: 8
  kernel_step:
    _target_: deblur_torch.methods.rotation.poses.PoseFit
    local: {texture_exponent: 0.3}
    most_poses: 1500
    ridge: 0.21
    iterations: 40
    least_weight: 0.09
  rounds: 6
  kernel_first: false
  least_tap: 0.0
  least_island: 0.0
