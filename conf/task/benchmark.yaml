run: deblur_torch.tasks.benchmark.run
protocols: [sparse]   # any of sparse, epll, nonblind, picture; a sweeper minimises the first's figure
kernels: null         # a folder of ready-made <name>.npy, .txt or .png to score in place of a method's
pictures: null        # a folder of finished <name>.* or <name>_deblurred.* to score likewise
use_reference: auto   # a case's reference goes to a method that needs one; true: that takes one; false: to none
cache: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/deblur_torch   # for the true kernels' errors; null for none
batch_size: auto   # cases whose blurs are estimated together; auto is 1 on a CPU
