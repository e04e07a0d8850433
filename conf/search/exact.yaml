_target_: deblur_torch.search.ExactSearch
