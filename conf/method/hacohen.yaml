defaults:
  - latent_step: wiener
  - size_finder: coarse
  - judge: fitted
  - decision: fitted
  - refine: null
  - /method@fallback: l0
  - _self_

_target_: deblur_torch.methods.hacohen.DeblurByExample
kernel_size: ${kernel_size}
highlight_margin: 20
noise: ${noise}
seed: ${seed}
fallback: {judge: null, decision: null}
grid: [3, 4]
overlap: 0.1
alternation:
  _target_: deblur_torch.methods.hacohen.alternation.Alternation
  rounds: 2
  flow_steps: 2
  colours: image
  recolour: level
  kernel_step:
    _target_: deblur_torch.methods.hacohen.kernel_step.KernelStep
    tie: 0.003
    relative_tie: true
    on_gradients: true
    ridge: 0.01
    confidence_exponent: 1.0
    mismatch_exponent: 1.0
    least_benefit: 0.1
    steps: 2
    iterations: 30
    least_tap: 0.02
    least_island: 0.01
guide_step:
  _target_: deblur_torch.methods.hacohen.guide.GuideStep
  tolerance: 0.01
  relight: true
matcher:
  _target_: deblur_torch.correspondence.Matcher
  search_size: 90
  second_size: 200
  most_size: 1024
  ratio: 1.4142135624
  least_share: 0.03
  patchmatch:
    _target_: deblur_torch.correspondence.patchmatch.PatchMatch
    size: 9
    stride: 2
    most_scale: 3.0
    most_angle: 45.0
    iterations: 3
  regions:
    _target_: deblur_torch.correspondence.regions.Regions
    most_cost: 0.6
    most_error: 0.5
    least_patches: 45
  flow:
    _target_: deblur_torch.correspondence.flow.Flow
    spacing: 4
    smoothness: 0.7
    iterations: 25
    least_correlation: 0.65
    full_correlation: 0.9
    most_gain: 2.0
    smooth_level: 2.0
    fill_reach: 12
