_target_: deblur_torch.search.TreeSearch
dimensions: 8
leaf_size: 128
