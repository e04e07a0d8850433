"""The programs behind the manual's tables and figures. Run them as `python -m experiments.<name>`."""

from deblur_torch.allocator import keep_temporaries

keep_temporaries()  # as the command does, so that times compare
