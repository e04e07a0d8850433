# The released name of method/proposer.
defaults:
  - /method/proposer@_here_: l0
