# Abuolaim and Brown, ECCV 2020: the combined views of dd_dp_dataset_canon.
_target_: deblur_torch.evaluation.pair_sets.dpdd_cases
name: dpdd
path: null
split: null     # train, val or test; null is train for task=train, and otherwise test
