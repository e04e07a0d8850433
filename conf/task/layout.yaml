run: deblur_torch.tasks.layout.run
only: null   # a regular expression: keep the cases whose names it matches
