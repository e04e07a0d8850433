defaults:
  - image_step: learned
  - kernel_step: learned
  - judge: fitted
  - decision: fitted
  - size_finder: coarse   # only to choose the scale for a very long trail
  - /method@example: hacohen
  - _self_

_target_: deblur_torch.methods.auto.method.Auto
kernel_size: ${kernel_size}
noise: ${noise}
seed: ${seed}
highlight_margin: null
pyramid:
  _target_: deblur_torch.methods.Pyramid
  ratio: 1.19
  coarsest_size: 7
  window: null
  lobes: 3
  margin: 3
rounds: 1
proposers:
  learned:
    _target_: deblur_torch.methods.auto.starts.Starts
    counts: [3, 2, 1, 1]
    ratio: 1.7
    reduced_size: 25
    window: 176
stages:
  finer:
    _target_: deblur_torch.methods.auto.stages.Descent
    count: 2
    trail: 27
    window: 256
    spare: 1.5
    repeats: 2
  shapes:
    _target_: deblur_torch.methods.auto.stages.Shapes
    min_similarity: 0.8
    fits:
      line: {_target_: deblur_torch.methods.parametric_fit.LineFit}
      disc: {_target_: deblur_torch.methods.parametric_fit.DiscFit}
  full_size:
    _target_: deblur_torch.methods.auto.stages.Descent
    count: 1
    trail: null
    window: 416
    spare: 1.3
    repeats: 3
  polish: {_target_: deblur_torch.methods.auto.stages.Polish, steps: 14, proximal_weight: 0.065}
example: {fallback: null, size_finder: null, judge: null, decision: null}
