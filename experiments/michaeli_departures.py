"""What each of `michaeli`'s departures from its paper is worth: undo one at a time.

python -m experiments.michaeli_departures data/levin/cases.csv --every 7
"""

from typing import Any

from experiments.ablation import compare

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "fixed_ridge": {"kernel_step.ridge": 8.65e-4, "kernel_step.relative_ridge": 0.0},
    "fixed_beta": {"image_step.prior_weights": [0.4, 0.4, 0.4]},
    "end_on_x": {"image_step.end_on_patches": False},
    "equal_patches": {"image_step.prior.match_tolerance": None},
    "fixed_tolerance": {"image_step.prior.relative_tolerance": 0.0},
    "no_slack": {"image_step.small_below": 0},
    "every_patch": {"image_step.prior.stride": 1},
    "no_pruning": {"least_tap": 0.0, "least_island": 0.0},
    "whole_image": {"pyramid.window": None},
    "four_neighbours": {"image_step.prior.neighbours": 4},
    "paper": {"method": "michaeli_paper"},
}

if __name__ == "__main__":
    compare("michaeli", VARIANTS, __doc__)
