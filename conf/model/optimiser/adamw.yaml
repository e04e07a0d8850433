_target_: torch.optim.AdamW
_partial_: true
betas: [0.9, 0.99]
weight_decay: 1.0e-3
