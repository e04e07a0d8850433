"""The Hydra config tree, installed as `deblur_torch.conf`."""
