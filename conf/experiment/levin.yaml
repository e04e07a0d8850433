# @package _global_
# Table 3 of Yu, Chang and Xiao: Levin's set under sparse deconvolution.
defaults:
  - override /task: benchmark
  - override /method: yu
  - override /dataset: levin
