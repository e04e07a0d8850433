# The mean absolute error, on a scale of 0 to 1.
_target_: torch.nn.functional.l1_loss
_partial_: true
title: MAE
higher_is_better: false
