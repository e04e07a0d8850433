defaults:
  - denoiser: mixture
  - _self_

_target_: deblur_torch.nonblind.pnp.PlugAndPlay
noise: ${noise}
least_noise: 0.005
tile_size: 1536
cg_iterations: 12
channels: null   # 1 or 3, for a denoiser that takes no other number
prior_weight: 0.8
first_spread: 0.12
last_spread: 0.014
start_weight: 4.0e-3
noise_exponent: 0.55
rounds: 6
border_iterations: 3
