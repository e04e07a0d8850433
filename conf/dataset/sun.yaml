# Sun, Cho, Wang and Hays, ICCP 2013: 80 scenes under Levin's 8 kernels, with 1% noise.
_target_: deblur_torch.evaluation.public_sets.sun_cases
name: sun
path: null
kernel_size: 51
border: 50
