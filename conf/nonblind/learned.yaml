_target_: deblur_torch.nonblind.learned.Learned
noise: ${noise}
least_noise: 0.002
tile_size: 1280
cg_iterations: 14
kernel_error: 0.0
border_iterations: 4
network:
  _target_: deblur_torch.io.weights.load_solver
  path: solver   # shipped with the package, or a file of your own
judge:
  _target_: deblur_torch.io.weights.load_judge
  path: judge
