"""The rows of the ablations: each is named for what it takes away or puts back, and gives its settings."""

from typing import Any

Variants = dict[str, dict[str, Any]]

# Of `Picture`, and not of the method alone.
AUTO: Variants = {
    "the default": {},
    "one start": {"settings": {"proposers.learned.counts": [1]}},
    "one finalist": {"settings": {"stages.finer.count": 1}},
    "no lines or discs": {"settings": {"stages.shapes": None}},
    "no polish": {"settings": {"stages.polish": None}},
    "no rotation": {"blur": "uniform"},
    "no decision, and so EPLL": {"settings": {"decision": None}, "blur": "uniform"},
    "one run of `learned`": {"method": "learned"},
}

MICHAELI: Variants = {
    "the default": {},
    "the paper's λ₂": {"kernel_step.pixel_ridge": 8.65e-4, "kernel_step.relative_ridge": 0.0},
    "a ridge that ignores the kernel's energy": {"kernel_step.peak_exponent": 0.0},
    "y padded smoothly in Eq. 11": {"image_step.fade_borders": False},
    "three alternations at β = 0.4": {"image_step.prior_weights": [0.4, 0.4, 0.4]},
    "x, not z, feeds the kernel fit, which is no departure": {"image_step.end_on_patches": False},
    "overlapping patches count equally": {"image_step.prior.match_tolerance": None},
    "k ≥ 0 only in the later rounds": {"kernel_step.non_negative_from": 4},
    "no final pruning": {"least_tap": 0.0, "least_island": 0.0},
    "8 rounds, one more level": {"rounds": 8, "pyramid.coarsest_size": 5},
    "every patch, and a fresh index": {"image_step.prior.stride": 1, "image_step.train_every": 1},
    "a closer kernel fit": {"kernel_step.exact_passes": 3, "kernel_step.taps_per_side": 24},
    "the whole image": {"pyramid.window": None},
}

YU: Variants = {
    "the default": {},
    "another seed": {"seed": 1},
    "a mask of 2%": {"image_step.mask.share": 0.02, "kernel_step.mask.share": 0.02},
    "a mask on each difference's first pixel": {"kernel_step.centred": False},
    "r = 2": {"kernel_step.edges_per_side": 2},
    "λ_h = 0.0003 N": {"kernel_step.ridge": 3e-4, "kernel_step.relative_ridge": 0.0},
    "no penalty on ∇h": {"kernel_step.smoothness": 0.0},
    "no pull to the last kernel": {"kernel_step.inertia": 0.0},
    "no pruning": {f"{part}least_{what}": 0.0 for part in ("", "kernel_step.") for what in ("tap", "island")},
    "λ_c = λ_s = 0.04 / n": {"image_step.sparse_weight": 0.04, "image_step.non_local_weight": 0.04},
    "λ_g = 0.003": {"image_step.gradient_weight": 0.003},
    "edge tapering": {"image_step.borders": "taper"},
    "every patch of the mask and the pool": {"image_step.stride": 1, "image_step.non_local.pool_share": 1.0},
    "14 rounds, from a kernel of 4 px": {"rounds": 14, "pyramid.coarsest_size": 4},
    "the whole image": {"pyramid.window": None},
    "without the non-local term": {"image_step.non_local_weight": 0.0},
    "without the sparse term": {"image_step.sparse_weight": 0.0},
    "without either": {"image_step.sparse_weight": 0.0, "image_step.non_local_weight": 0.0},
}

GOLDSTEIN: Variants = {
    "the default": {},
    "another seed": {"seed": 1},
    "the authors' pruning": {"least_tap": 0.0, "least_island": 0.0, "min_tap_mass": 0.0039},
    "no pruning": {"least_tap": 0.0, "least_island": 0.0},
    "no noise subtraction": {"spectrum.subtract_noise": False},
    "no even contrast": {"spectrum.even_contrast": False},
    "no residue": {"spectrum.residue_exponent": None},
    "the authors' slope limit": {"spectrum.support_slope": 2.3},
    "the paper's supports": {"spectrum.support_level": 0.1, "spectrum.baseline": "end"},
    "no median": {"spectrum.median_radius": 0},
    "whole lines": {"spectrum.reach": None},
    "exact slices": {"spectrum.slopes": None, "spectrum.median_radius": 30},
    "the paper's RAAR": {"retrieval.last_beta": 1.0, "retrieval.reduction_steps": 0},
    "the paper's effort": {"oversampling": 2.0, "starts": 30, "retrieval.steps": 300},
    "one scale for all directions": {"spectrum": "isotropic"},
    "error reduction": {"retrieval": "error_reduction"},
}

_FIT = "alternation.kernel_step"
HACOHEN: Variants = {
    "the default": {},
    "Eq. 5 in the loop, not a Wiener solve": {"latent_step": "guided"},
    "that, with the D of Eq. 6": {"latent_step": "guided", "latent_step.tolerance": 0.01},
    "kernels fitted in the reference's colours": {"alternation.colours": "reference"},
    "colours fitted in each round": {"alternation.recolour": "round"},
    "the grid is always kept": {f"{_FIT}.least_benefit": 0},
    "W is not divided by the residual": {f"{_FIT}.mismatch_exponent": 0},
    "W counts twice": {f"{_FIT}.confidence_exponent": 2},
    "no ridge or pruning": {f"{_FIT}.ridge": 0, f"{_FIT}.least_tap": 0, f"{_FIT}.least_island": 0},
    "Eq. 7 on values": {f"{_FIT}.on_gradients": False},
    "a fixed λ₃": {f"{_FIT}.relative_tie": False, f"{_FIT}.tie": 5},
    "no local contrast or shading": {"matcher.flow.most_gain": 1, "guide_step.relight": False},
    "no hole filling": {"matcher.flow.fill_reach": 0},
}
