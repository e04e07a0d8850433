# scikit-image's photos under seeded camera paths, each with a reference. Needs no download.
_target_: deblur_torch.evaluation.datasets.synthetic_cases
name: synthetic
scenes: [astronaut, camera, chelsea, coffee, rocket, motorcycle]
paths: 1        # camera paths for each scene
blur_size: 21   # the true kernel's side; methods are asked for half as much again
noise: 0.01
crop: null      # the side of a central crop, for quick trials
seed: 0
