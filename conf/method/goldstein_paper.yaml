# Goldstein and Fattal's own settings: every departure of `goldstein` that has a switch is turned off.
defaults:
  - goldstein
  - override spectrum: directional_paper
  - override retrieval: raar_paper
  - _self_

decision: null
highlight_margin: null
window: 100000   # the whole photo
oversampling: 2.0
starts: 30
least_tap: 0.0
least_island: 0.0
choice:
  window: 100
