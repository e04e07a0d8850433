# Every patch, and every component's whole spectrum: far slower.
defaults:
  - epll
  - _self_

stride: 1
rank: null
