_target_: deblur_torch.methods.michaeli.RecurrenceStep
prior_weights: [0.005, 0.03, 0.2]
end_on_patches: true
train_every: 1
prior:
  _target_: deblur_torch.priors.recurrence.PatchRecurrence
  search: ${search}
  patch_size: 5
  scale_gap: 1.3333333333
  lobes: 4
  neighbours: 1
  bandwidth: 0.05
  match_tolerance: 0.012
  relative_tolerance: 0.3
  stride: 2
  dense_below: 20000
