defaults:
  - /search@on_gpu: faiss
  - /search@elsewhere: tree
  - _self_

_target_: deblur_torch.search.AutoSearch
