_target_: deblur_torch.training.mixture.MixtureTrainee
name: mixture   # of the files that are written
components: 200
patch_size: 8
steps: 50
batch: 50000    # patches
