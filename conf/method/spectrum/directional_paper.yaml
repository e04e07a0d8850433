defaults:
  - directional
  - _self_

slopes: null
reach: null
subtract_noise: false
even_contrast: false
residue_exponent: null
support_slope: null
support_level: 0.1
baseline: end
median_radius: 0
