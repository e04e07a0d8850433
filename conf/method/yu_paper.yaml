# Every setting that the paper states, as stated. See docs/methods/yu.md for what that costs.
defaults:
  - yu
  - override image_step: yu_paper
  - override kernel_step: yu_paper
  - _self_

pyramid:
  coarsest_size: 4
  window: null
rounds: 14
