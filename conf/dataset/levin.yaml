# Levin, Weiss, Durand and Freeman, CVPR 2009: 32 real shakes, as .mat files.
_target_: deblur_torch.evaluation.public_sets.levin_cases
name: levin
path: null
kernel_size: 31
border: 15
