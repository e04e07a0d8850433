# The settings that the paper states. docs/methods/yu.md says how each equation is read.
defaults:
  - yu
  - override image_step: yu_paper
  - override kernel_step: yu_paper
  - _self_

decision: null
highlight_margin: null
pyramid:
  coarsest_size: 4
  window: null
rounds: 14
