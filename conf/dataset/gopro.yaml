# Nah, Kim and Lee, CVPR 2017: GOPRO_Large, or its train/ or test/.
_target_: deblur_torch.evaluation.pair_sets.gopro_cases
name: gopro
path: null
split: null     # train or test; null is train for task=train, and otherwise test
blur: blur      # the folder of blurred frames: blur or blur_gamma
