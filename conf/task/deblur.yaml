run: deblur_torch.tasks.photos.task.run
check: deblur_torch.tasks.photos.check.check
max_megapixels: 250   # a larger photo is refused from its header
batch_size: auto      # photos whose blurs are estimated together; auto is 1 on a CPU
demo:                 # what runs when there is no input
  photo: astronaut    # astronaut, camera, chelsea, coffee or rocket
  blur_size: 21       # the frame of the camera path, in pixels
  noise: 0.005
