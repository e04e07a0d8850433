# Photos from the camera simulator: see docs/reference/simulator.md. The finished picture is scored.
_target_: deblur_torch.evaluation.datasets.simulated_cases
name: simulated
path: null      # a folder of sharp photos; null takes scikit-image's, and needs no download
count: 24
side: 384
longest: 41     # trail, in pixels
objects: 0      # that move by themselves
depth: false    # defocus and shake that vary with distance
seed: 0
