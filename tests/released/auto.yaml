scouts:
  roomy:
    _target_: deblur_torch.methods.auto.scouts.Scout
    reach: 1.2
    estimator:
      _target_: deblur_torch.methods.CoarseToFine
      pyramid:
        _target_: deblur_torch.methods.Pyramid
        ratio: 1.4142135624
        coarsest_size: 5
        window: 224
        lobes: 3
      image_step:
        _target_: deblur_torch.methods.l0.L0Step
        first_weight: 0.03
        last_weight: 0.003
        noise_exponent: 1.2
        least_noise: 0.01
        last_penalty: 50.0
        iterations: 9
      kernel_step:
        _target_: deblur_torch.methods.gradient_fit.GradientFit
        ridge: 0.2
        iterations: 20
        least_tap: 0.03
        least_island: 0.1
        whitening: 1.2
      rounds: 5
      kernel_first: false
      least_tap: 0.0
      least_island: 0.0
  bold:
    _target_: deblur_torch.methods.auto.scouts.Scout
    reach: 1.1
    estimator:
      _target_: deblur_torch.methods.CoarseToFine
      pyramid:
        _target_: deblur_torch.methods.Pyramid
        ratio: 1.4142135624
        coarsest_size: 5
        window: 224
        lobes: 3
      image_step:
        _target_: deblur_torch.methods.l0.L0Step
        first_weight: 0.015
        last_weight: 0.002
        noise_exponent: 1.2
        least_noise: 0.01
        last_penalty: 50.0
        iterations: 6
      kernel_step:
        _target_: deblur_torch.methods.gradient_fit.GradientFit
        ridge: 0.2
        iterations: 20
        least_tap: 0.04
        least_island: 0.1
        whitening: 1.0
      rounds: 8
      kernel_first: false
      least_tap: 0.0
      least_island: 0.0
  tight:
    _target_: deblur_torch.methods.auto.scouts.Scout
    reach: 0.55
    estimator:
      _target_: deblur_torch.methods.CoarseToFine
      pyramid:
        _target_: deblur_torch.methods.Pyramid
        ratio: 1.4142135624
        coarsest_size: 5
        window: 224
        lobes: 3
      image_step:
        _target_: deblur_torch.methods.l0.L0Step
        first_weight: 0.015
        last_weight: 0.001
        noise_exponent: 1.2
        least_noise: 0.01
        last_penalty: 50.0
        iterations: 9
      kernel_step:
        _target_: deblur_torch.methods.gradient_fit.GradientFit
        ridge: 0.3
        iterations: 20
        least_tap: 0.03
        least_island: 0.04
        whitening: 1.2
      rounds: 5
      kernel_first: false
      least_tap: 0.0
      least_island: 0.0
  smooth:
    _target_: deblur_torch.methods.auto.scouts.Scout
    reach: 1.1
    estimator:
      _target_: deblur_torch.methods.CoarseToFine
      pyramid:
        _target_: deblur_torch.methods.Pyramid
        ratio: 1.4142135624
        coarsest_size: 5
        window: 224
        lobes: 3
      image_step:
        _target_: deblur_torch.methods.l0.L0Step
        first_weight: 0.015
        last_weight: 0.002
        noise_exponent: 1.2
        least_noise: 0.01
        last_penalty: 50.0
        iterations: 9
      kernel_step:
        _target_: deblur_torch.methods.gradient_fit.GradientFit
        ridge: 0.8
        iterations: 20
        least_tap: 0.04
        least_island: 0.1
        whitening: 1.2
      rounds: 5
      kernel_first: false
      least_tap: 0.0
      least_island: 0.0
judge:
  _target_: deblur_torch.methods.auto.scouts.Judge
  block: 64
  floor: 0.1
finish:
  climb:
    image_step:
      _target_: deblur_torch.methods.l0.L0Step
      first_weight: 0.003
      last_weight: 0.0012
      noise_exponent: 1.5
      last_penalty: 300.0
      iterations: 11
      least_noise: 0.005
    kernel_step:
      _target_: deblur_torch.methods.weighted_fit.WeightedFit
      texture_exponent: 1.0
      crispness: 0.07
      ridge: 0.2
      iterations: 30
      least_patch: 0.05
      over_background: 7.0
      least_tap: 0.011
      least_island: 0.02
      whitening: 0.7
      highest_peak: 0.06
    _target_: deblur_torch.methods.CoarseToFine
    pyramid:
      _target_: deblur_torch.methods.Pyramid
      ratio: 1.4142135624
      coarsest_size: 5
      window: 464
      lobes: 3
    rounds: 5
    kernel_first: false
    least_tap: 0.0
    least_island: 0.0
  settle:
    image_step:
      _target_: deblur_torch.methods.l0.L0Step
      first_weight: 0.0009
      last_weight: 0.0009
      noise_exponent: 1.5
      last_penalty: 1000.0
      iterations: 12
      least_noise: 0.005
    kernel_step:
      _target_: deblur_torch.methods.weighted_fit.WeightedFit
      texture_exponent: 1.0
      crispness: 0.07
      ridge: 0.2
      iterations: 30
      least_patch: 0.05
      over_background: 7.0
      least_tap: 0.011
      least_island: 0.01
      whitening: 0.7
      highest_peak: 0.06
    _target_: deblur_torch.methods.CoarseToFine
    pyramid:
      _target_: deblur_torch.methods.Pyramid
      ratio: 1.4142135624
      coarsest_size: 5
      window: 464
      lobes: 3
    rounds: 4
    kernel_first: false
    least_tap: 0.015
    least_island: 0.005
  heat:
    loop:
      image_step:
        _target_: deblur_torch.methods.l0.L0Step
        first_weight: 0.005
        last_weight: 0.0018
        noise_exponent: 1.5
        last_penalty: 100.0
        iterations: 8
        least_noise: 0.005
      kernel_step:
        _target_: deblur_torch.methods.weighted_fit.WeightedFit
        texture_exponent: 1.0
        crispness: 0.07
        ridge: 0.2
        iterations: 20
        least_patch: 0.05
        over_background: 7.0
        least_tap: 0.011
        least_island: 0.02
        whitening: 0.7
        highest_peak: 0.06
      _target_: deblur_torch.methods.CoarseToFine
      pyramid:
        _target_: deblur_torch.methods.Pyramid
        ratio: 1.5
        coarsest_size: 5
        window: 240
        lobes: 3
      rounds: 6
      kernel_first: false
      least_tap: 0.0
      least_island: 0.0
    judge:
      _target_: deblur_torch.methods.auto.scouts.Judge
      block: 64
      floor: 0.05
    _target_: deblur_torch.methods.auto.refinement.Heat
    survivors: 1
  _target_: deblur_torch.methods.auto.refinement.Refinement
  phases: 2
  polish_steps: 14
  stiffness: 0.065
  floor: 0.05
size_finder:
  scout:
    _target_: deblur_torch.methods.auto.scouts.Scout
    reach: 1.1
    estimator:
      _target_: deblur_torch.methods.CoarseToFine
      pyramid:
        _target_: deblur_torch.methods.Pyramid
        ratio: 1.4142135624
        coarsest_size: 5
        window: 224
        lobes: 3
      image_step:
        _target_: deblur_torch.methods.l0.L0Step
        first_weight: 0.015
        last_weight: 0.002
        noise_exponent: 1.2
        least_noise: 0.01
        last_penalty: 50.0
        iterations: 9
      kernel_step:
        _target_: deblur_torch.methods.gradient_fit.GradientFit
        ridge: 0.2
        iterations: 20
        least_tap: 0.04
        least_island: 0.1
        whitening: 1.2
      rounds: 5
      kernel_first: false
      least_tap: 0.0
      least_island: 0.0
  judge:
    _target_: deblur_torch.methods.auto.scouts.Judge
    block: 64
    floor: 0.1
  _target_: deblur_torch.methods.auto.sizing.SizeFinder
  reduced_size: 23
  smallest: 19
  ratio: 1.7
  margin: 0.03
example:
  latent_step:
    _target_: deblur_torch.methods.hacohen.latent_step.WienerStep
    weight: 0.15
  size_finder: null
  fallback: null
  _target_: deblur_torch.methods.hacohen.DeblurByExample
  kernel_size: null
  noise: auto
  seed: 0
  grid:
  - 3
  - 4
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
      ridge: 0.01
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
      stiffness: 0.7
      iterations: 25
      least_correlation: 0.65
      full_correlation: 0.9
      most_gain: 2.0
      smooth_level: 2.0
      fill_reach: 12
verdict:
  recheck:
    image_step:
      _target_: deblur_torch.methods.l0.L0Step
      first_weight: 0.003
      last_weight: 0.003
      noise_exponent: 0.0
      last_penalty: 50.0
      iterations: 9
      least_noise: 0.005
    kernel_step:
      _target_: deblur_torch.methods.gradient_fit.GradientFit
      ridge: 0.1
      iterations: 20
      least_tap: 0.03
      least_island: 0.02
      whitening: 0.0
    _target_: deblur_torch.methods.CoarseToFine
    pyramid:
      _target_: deblur_torch.methods.Pyramid
      ratio: 1.4142135624
      coarsest_size: 5
      window: null
      lobes: 3
    rounds: 4
    kernel_first: false
    least_tap: 0.0
    least_island: 0.0
  _target_: deblur_torch.methods.auto.verdict.Verdict
  doubt_below: 0.5
  spare_sharp: true
_target_: deblur_torch.methods.auto.method.Auto
kernel_size: null
noise: auto
seed: 0
reduced_size: 23
finalists: 4
lamp_margin: 20
retry_below: 0.75
