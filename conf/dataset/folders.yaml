# Two folders of images, paired by their stems. The finished picture is scored.
_target_: deblur_torch.evaluation.picture_sets.folder_cases
name: folders
blurred: null
sharp: null
border: null    # the margin left out of scoring; null is a twentieth of the shorter side
