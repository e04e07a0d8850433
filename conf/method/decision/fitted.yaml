_target_: deblur_torch.methods.decision.Decision
doubt_below: 0.5
spare_sharp: true
trust: 0.0
most_error: 1.0
error_limit: null
