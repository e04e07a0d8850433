run: deblur_torch.tasks.benchmark.run
protocols: [sparse]   # any of sparse, epll, nonblind, picture; a sweeper minimises the first's figure
kernels: null         # a folder of ready-made <name>.npy, .txt or .png to score in place of a method's
pictures: null        # a folder of finished <name>.* or <name>_deblurred.* to score likewise
use_reference: auto   # a case's reference goes to a method that needs one; true: that takes one; false: to none
cache: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/deblur_torch   # for the true kernels' errors; null for none
batch_size: auto   # cases whose blurs are estimated together; auto is 1 on a CPU
metrics: null         # of the picture, such as [psnr,ssim,lpips]: see conf/metric; null is the data set's usual ones
scoring: null         # how psnr and ssim are computed: plain, gopro, realblur, dpdd or kohler; null is the data set's way
save_pictures: false  # also keep the image that each kernel's error ratio was measured on
label: null           # the run's name in tables and figures; null is made from its settings
