# @package _global_
# Table 4 of Yu, Chang and Xiao: Sun's set under EPLL.
defaults:
  - override /task: benchmark
  - override /method: yu
  - override /dataset: sun

task:
  protocols: [epll]
