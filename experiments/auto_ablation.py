"""What each part of `method=auto` adds: take one away, or swap the proposers for the papers' methods.

python -m experiments.auto_ablation data/levin/cases.csv --every 5
"""

from typing import Any

from omegaconf import OmegaConf

from deblur_torch import config
from experiments.ablation import compare

PROPOSERS = [f"proposers.{name}.estimator" for name in ("roomy", "bold", "tight", "smooth")]
FINISH = ["finish.shortlist.loop", "finish.upscale", "finish.subpixel"]
ONE_PROPOSER: dict[str, Any] = {"proposers.bold": None, "proposers.tight": None, "proposers.smooth": None}
ONE_PROPOSER |= {"proposers.text": None, "proposers.disc": None, "proposers.trails": None}


def proposed_by(method: str) -> dict[str, Any]:
    estimator = OmegaConf.to_container(config.compose("method", method), resolve=True)
    return {**ONE_PROPOSER, "proposers.roomy.reach": 1.0, "proposers.roomy.estimator": estimator}


VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "one_proposer": ONE_PROPOSER,
    "no_shortlist": {"finalists": 1},
    "no_whitening": {f"{loop}.kernel_step.whitening": 0.0 for loop in PROPOSERS + FINISH},
    "one_phase": {"finish.phases": 1},
    "no_polish": {"finish.polish_steps": 0},
    "even_weights": {f"{loop}.kernel_step.texture_exponent": 0.0 for loop in FINISH},
    "with_highlights": {"highlight_margin": None},
    "michaeli_proposer": proposed_by("michaeli"),
    "yu_proposer": proposed_by("yu"),
    "goldstein_proposer": proposed_by("goldstein"),
    "l0": {"method": "l0"},
}

if __name__ == "__main__":
    compare("auto", VARIANTS, __doc__)
