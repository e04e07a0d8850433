defaults:
  - /method/mask@mask: yu
  - _self_

_target_: deblur_torch.methods.yu.image_step.EdgePatchStep
patch_size: 5
stride: 3
sparse_weight: 0.025     # λ_c n; 0 switches the regulariser off
non_local_weight: 0.015  # λ_s n; likewise
gradient_weight: 0.01    # λ_g
iterations: 6
tolerance: 1.0e-4
borders: wrap
sparse:
  _target_: deblur_torch.methods.yu.regularisers.SparsePatches
  learner:
    _target_: deblur_torch.priors.dictionary.KSVD
    atoms: 100
    sparsity: 4
    samples: 1000
    sweeps: 1
non_local:
  _target_: deblur_torch.methods.yu.regularisers.CrossScalePatches
  search: ${search}
  scale_gap: 1.3333333333
  lobes: 4
  pool_share: 0.18
  neighbours: 1
  bandwidth: 0.05
