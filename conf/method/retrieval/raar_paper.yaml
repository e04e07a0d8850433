defaults:
  - raar
  - _self_

steps: 300
last_beta: 1.0
reduction_steps: 0
