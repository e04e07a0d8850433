# Wang et al. 2004 on each channel, whatever the data set's protocol makes of "ssim".
_target_: deblur_torch.evaluation.picture_metrics.gaussian_ssim
_partial_: true
title: SSIM (2-D)
higher_is_better: true
