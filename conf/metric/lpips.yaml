# Zhang et al., CVPR 2018. Needs the extra "metrics".
_target_: deblur_torch.evaluation.picture_metrics.lpips
net_type: alex   # alex, vgg or squeeze
title: LPIPS
higher_is_better: false
