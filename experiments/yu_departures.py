"""What each of `yu`'s regularisers, and each departure from its paper, is worth: undo one at a time.

python -m experiments.yu_departures data/levin/cases.csv --every 5
"""

from typing import Any

from experiments.ablation import compare

NO_SPARSE, NO_NON_LOCAL = {"image_step.sparse_weight": 0.0}, {"image_step.non_local_weight": 0.0}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "seed": {"seed": 1},
    "sparse_only": NO_NON_LOCAL,
    "non_local_only": NO_SPARSE,
    "neither": NO_SPARSE | NO_NON_LOCAL,
    "mask": {"image_step.mask.share": 0.02, "kernel_step.mask.share": 0.02},
    "footprint": {"image_step.mask.share": 0.02, "kernel_step.mask.share": 0.02, "kernel_step.footprint": 5},
    "centred": {"kernel_step.centred": False},
    "threshold": {"kernel_step.edges_per_side": 2},
    "ridge": {"kernel_step.ridge": 3e-4, "kernel_step.relative_ridge": 0.0},
    "smoothness": {"kernel_step.smoothness": 0.0},
    "inertia": {"kernel_step.inertia": 0.0},
    "pruning": {f"{part}least_{what}": 0.0 for part in ("", "kernel_step.") for what in ("tap", "island")},
    "weights": {"image_step.sparse_weight": 0.04, "image_step.non_local_weight": 0.04},
    "gradient_weight": {"image_step.gradient_weight": 0.003},
    "borders": {"image_step.borders": "taper"},
    "all_patches": {"image_step.stride": 1, "image_step.non_local.pool_share": 1.0},
    "effort": {"rounds": 14, "image_step.iterations": 30, "pyramid.coarsest_size": 4},
    "window": {"pyramid.window": None},
    "paper": {"method": "yu_paper"},
}


if __name__ == "__main__":
    compare("yu", VARIANTS, __doc__)
