_target_: torch.optim.lr_scheduler.CosineAnnealingLR
_partial_: true
T_max: ${model.steps}
eta_min: 1.0e-7
