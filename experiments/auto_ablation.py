"""What each part of `method=auto` adds: take one away, or swap the scouts for the papers' methods.

python -m experiments.auto_ablation data/levin/cases.csv --every 5
"""

from typing import Any

from omegaconf import OmegaConf

from deblur_torch import config
from experiments.ablation import compare

SCOUTS = [f"scouts.{name}.estimator" for name in ("roomy", "bold", "tight", "smooth")]
FINISH = ["finish.heat.loop", "finish.climb", "finish.settle"]
ONE_SCOUT: dict[str, Any] = {"scouts.bold": None, "scouts.tight": None, "scouts.smooth": None}
ONE_SCOUT |= {"scouts.text": None, "scouts.disc": None, "scouts.trails": None}


def scouted_by(method: str) -> dict[str, Any]:
    estimator = OmegaConf.to_container(config.compose("method", method), resolve=True)
    return {**ONE_SCOUT, "scouts.roomy.reach": 1.0, "scouts.roomy.estimator": estimator}


VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "one_scout": ONE_SCOUT,
    "no_heat": {"finalists": 1},
    "no_whitening": {f"{loop}.kernel_step.whitening": 0.0 for loop in SCOUTS + FINISH},
    "one_phase": {"finish.phases": 1},
    "no_polish": {"finish.polish_steps": 0},
    "even_weights": {f"{loop}.kernel_step.texture_exponent": 0.0 for loop in FINISH},
    "with_lamps": {"lamp_margin": None},
    "michaeli_scout": scouted_by("michaeli"),
    "yu_scout": scouted_by("yu"),
    "goldstein_scout": scouted_by("goldstein"),
    "l0": {"method": "l0"},
}

if __name__ == "__main__":
    compare("auto", VARIANTS, __doc__)
