# @package _global_
# The table in Michaeli and Irani's supplement: Sun's set under sparse deconvolution.
defaults:
  - override /task: benchmark
  - override /method: michaeli
  - override /dataset: sun
