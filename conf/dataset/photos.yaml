# Sharp photos of your own, under seeded camera shake and white noise.
_target_: deblur_torch.evaluation.datasets.photo_cases
name: photos
path: null
paths: 2        # shakes of each photo
blur_size: 25
kernel_size: 51
noise: 0.01
seed: 0
