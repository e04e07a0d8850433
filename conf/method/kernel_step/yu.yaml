defaults:
  - /method/mask@mask: yu
  - _self_

_target_: deblur_torch.methods.yu.kernel_step.EdgeFit
centred: true
edges_per_side: 15   # r
decay: 1.1
ridge: 0.0
relative_ridge: 0.02
smoothness: 3.0
inertia: 0.25
least_tap: 0.05
least_island: 0.02
footprint: 1
