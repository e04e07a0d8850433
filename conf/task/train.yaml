run: deblur_torch.tasks.train.run
check: deblur_torch.tasks.train.check
checkpoint_every: 500   # steps; each checkpoint validates, and writes weights that can be used
hold_out_every: 12      # every twelfth photo is kept for validation
