_target_: deblur_torch.methods.michaeli.RecurrenceStep
prior_weights: [0.01, 0.1]
end_on_patches: true
train_every: 3
fade_borders: true
prior:
  _target_: deblur_torch.priors.recurrence.PatchRecurrence
  search: ${search}
  patch_size: 5
  scale_gap: 1.3333333333
  lobes: 4
  neighbours: 1
  bandwidth: 0.05
  match_tolerance: 0.02
  relative_tolerance: 0.5
  stride: 2
  dense_below: 20000
