# Every patch, and every component's whole spectrum: about 50 times slower.
defaults:
  - epll
  - _self_

stride: 1
rank: null
