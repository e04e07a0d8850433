# The settings that the paper states. docs/reference/yu.md says how each equation is read.
defaults:
  - yu
  - override image_step: yu_paper
  - override kernel_step: yu_paper
  - _self_

decision: null
highlight_margin: null
undo_tone_curve: false
pyramid:
  coarsest_size: 4
  window: null
rounds: 14
