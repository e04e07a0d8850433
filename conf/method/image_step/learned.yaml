_target_: deblur_torch.methods.steps.learned_edges.LearnedEdges
network:
  _target_: deblur_torch.io.weights.load_estimator
  path: estimator   # shipped with the package, or a file of your own
