# Rim, Lee, Won and Cho, ECCV 2020: RealBlur-J, split by the authors' lists.
_target_: deblur_torch.evaluation.pair_sets.realblur_cases
name: realblur
path: null
split: null     # train or test; null is train for task=train, and otherwise test
variant: J
