# RealBlur-R, which is made from the raw files.
defaults:
  - realblur
  - _self_

name: realblur_r
variant: R
