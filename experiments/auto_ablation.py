"""What each part of `method=auto` adds: take one away, or add an older proposer.

python -m experiments.auto_ablation data/levin/cases.csv --every 5
"""

from typing import Any

from omegaconf import OmegaConf

from deblur_torch import config
from experiments.ablation import compare


def with_proposer(name: str) -> dict[str, Any]:
    return {"proposers.text": OmegaConf.to_container(config.compose("method/proposer", name), resolve=True)}


VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "one_start": {"proposers.learned.counts": [1]},
    "one_finalist": {"stages.finer.count": 1},
    **{f"no_{stage}": {f"stages.{stage}": None} for stage in ("shapes", "full_size", "subpixel")},
    **{f"with_{name}": with_proposer(name) for name in ("l0", "text")},
    "learned": {"method": "learned"},
}

if __name__ == "__main__":
    compare("auto", VARIANTS, __doc__)
