# @package _global_
# Figure 5 of Goldstein and Fattal, with Sun's set for their eight large photos.
defaults:
  - override /task: benchmark
  - override /method: goldstein
  - override /dataset: sun
