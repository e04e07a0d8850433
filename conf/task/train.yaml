run: deblur_torch.tasks.train.run
check: deblur_torch.tasks.train.check
checkpoint_every: 500   # steps; each checkpoint validates, and writes weights that can be used
hold_out_every: 12      # every twelfth photo, or clip of a video, is kept for validation; null trains on all
workers: auto           # DataLoader workers for each process; auto is none on a CPU, and otherwise up to 8
precision: float32      # or mixed: bfloat16, float16
tensorboard: false
max_gigabytes: 32       # of memory for the photos of input=, in each process
