# @package _global_
# Lai's uniform set: large kernels, text, faces and clipped lights.
defaults:
  - override /task: benchmark
  - override /dataset: lai
