# Folders of images, or patterns such as 'test/*/blur', paired by name. The finished picture is scored.
_target_: deblur_torch.evaluation.picture_sets.folder_cases
name: folders
blurred: null
sharp: null     # null: the results are only compared by eye
border: null    # the margin left out of the aligned figures; null is a twentieth of the shorter side
