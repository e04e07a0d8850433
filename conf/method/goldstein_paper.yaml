# Goldstein and Fattal's own settings. docs/reference/goldstein.md says which come from their program.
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
min_tap_mass: 0.0039   # 1 / 255
choice:
  window: 150
