defaults:
  - _self_
  - task: deblur
  - method: auto
  - nonblind: auto
  - blur: auto
  - search: auto
  - dataset: synthetic
  - model: null
  - experiment: null
  - override hydra/job_logging: warnings

input: null        # a photo, a folder or a pattern; null runs the demo
reference: null    # a sharp photo of the same scene
kernel: null       # a known kernel or PSF (a file; or line:21:0, disc:4.5, gauss:2): skips the estimation
output: null       # a folder, or one photo's result; null is Hydra's run folder
kernel_size: null  # an upper bound in pixels, or auto; null is the method's own default
region: null       # [x, y, width, height]: the part that has the blur
mask: null         # a picture that is white on a moving subject, or a box; the rest stays as it is
strength: 1.0      # from 0, the input, to 1, the full result
scale: auto        # work on a copy that is 1, 2, 4 … times smaller; auto follows the photo's detail
focal_length: null # in mm as on 35 mm film, for rotation; null reads EXIF, or else fits it
noise: auto        # standard deviation on a scale of 0 to 1, or auto
linear: false      # deblur in linear light, taking the input as sRGB
overlays: true     # look for borders, captions and stamps, and leave them as they are
metadata: true     # false writes only what the colours need: no EXIF, GPS position or captions
device: auto       # auto, cpu, cuda, cuda:N or mps
cuda_graphs: false # replay fixed loops as CUDA graphs; run scripts/check_gpu.py first
seed: 0
shard: 0           # this job takes every `shards`-th photo or case, starting here
shards: 1

hydra:
  job:
    name: deblur_torch
  # Microseconds, so that two launches in one second get two folders.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
