# The paper, and where it is silent its authors' program, as Anger, Facciolo and Delbracio (2018) describe it.
defaults:
  - directional
  - _self_

slopes: null
reach: null
subtract_noise: false
even_contrast: false
residue_exponent: 2.1
support_slope: 2.3
support_level: 0.1
baseline: end
median_radius: 30
