defaults:
  - spectrum: directional
  - retrieval: raar
  - size_finder: coarse
  - judge: fitted
  - decision: wary
  - refine: null
  - _self_

_target_: deblur_torch.methods.goldstein.recovery.Goldstein
kernel_size: ${kernel_size}
highlight_margin: 20
noise: ${noise}
seed: ${seed}
window: 1536
oversampling: 1.5
rounds: 3
starts: 20
least_tap: 0.08
least_island: 0.02
min_tap_mass: 0.0
differentiable: false
choice:
  _target_: deblur_torch.methods.goldstein.choice.SparsestResult
  window: 200
  prior_weight: 0.01
