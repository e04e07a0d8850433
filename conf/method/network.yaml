# Any network from a blurred image to a sharp one. See docs/reference/networks.md.
_target_: deblur_torch.io.networks.network_method
weights: null     # a checkpoint; spandrel finds a published one's architecture
network: null     # or a module of your own, as {_target_: ...}
tile_size: 1680   # the frames of GoPro, HIDE, RealBlur and DPDD go through whole
overlap: 128
multiple: 1       # tiles are padded to sides that this divides
channels: null    # 1 or 3; null reads it from the network
seed: ${seed}
differentiable: false
