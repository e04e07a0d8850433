# @package _global_
# Table 1 of Michaeli and Irani: Sun's set under EPLL.
defaults:
  - override /task: benchmark
  - override /method: michaeli
  - override /dataset: sun

task:
  protocols: [epll]
