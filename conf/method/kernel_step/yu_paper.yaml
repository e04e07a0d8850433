defaults:
  - yu
  - _self_

mask:
  share: 0.02
  thin: true
footprint: 9
centred: false
edges_per_side: 2
ridge: 3.0e-4
relative_ridge: 0.0
smoothness: 0.0
inertia: 0.0
least_tap: 0.05     # the paper says nothing of pruning, without which no kernel is found
least_island: 0.05
