# @package _global_
# Figure 3 of HaCohen et al., on a table of photo pairs of your own.
defaults:
  - override /task: benchmark
  - override /method: hacohen
  - override /dataset: table

dataset:
  name: pairs
