"""What each of `michaeli`'s departures from its paper is worth: undo one at a time.

python -m experiments.michaeli_departures data/levin/cases.csv --every 7
"""

from typing import Any

from experiments.ablation import compare

EFFORT: dict[str, Any] = {"rounds": 8, "pyramid.coarsest_size": 5, "image_step.train_every": 1}
EFFORT |= {"image_step.prior.stride": 1, "kernel_step.exact_passes": 3, "kernel_step.taps_per_side": 24}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "fixed_ridge": {"kernel_step.pixel_ridge": 8.65e-4, "kernel_step.relative_ridge": 0.0},
    "fixed_beta": {"image_step.prior_weights": [0.4, 0.4, 0.4]},
    "end_on_x": {"image_step.end_on_patches": False},
    "equal_patches": {"image_step.prior.match_tolerance": None},
    "late_constraint": {"kernel_step.non_negative_from": 4},
    "no_pruning": {"least_tap": 0.0, "least_island": 0.0},
    "effort": EFFORT,
    "tapered_images": {"kernel_step.exact_passes": 0, "kernel_step.iterations": 40},
    "paper": {"method": "michaeli_paper"},
}

if __name__ == "__main__":
    compare("michaeli", VARIANTS, __doc__)
