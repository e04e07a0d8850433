# Fienup's error reduction: RAAR's closing steps alone, with the magnitude enforced in full.
defaults:
  - raar
  - _self_

steps: 0
attraction: 1.0
reduction_steps: 300
