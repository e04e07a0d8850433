# Shen et al., ICCV 2019: HIDE_dataset, or a folder of its blurred pictures.
_target_: deblur_torch.evaluation.pair_sets.hide_cases
name: hide
path: null
split: null     # train or test; null is train for task=train, and otherwise test
