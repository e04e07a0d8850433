# Köhler, Hirsch, Mohler, Schölkopf and Harmeling, ECCV 2012: 4 scenes along 12 recorded camera paths.
_target_: deblur_torch.evaluation.picture_sets.kohler_cases
name: kohler
path: null
border: 0
