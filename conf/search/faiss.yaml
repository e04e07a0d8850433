_target_: deblur_torch.search.FaissSearch
dimensions: 12
probes: 2
shortlist: 2
