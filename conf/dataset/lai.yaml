# Lai, Huang, Hu, Ahuja and Yang, CVPR 2016: the uniform half, 25 colour scenes under 4 kernels.
_target_: deblur_torch.evaluation.public_sets.lai_cases
name: lai
path: null
slack: 6        # methods are asked for the true kernel's side plus this
border: 50
