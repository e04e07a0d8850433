"""`python run.py task=train model=mixture`, under flags and into one file.

python scripts/train_mixture.py PHOTOS mixture.safetensors
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from deblur_torch import config
from deblur_torch.allocator import keep_temporaries
from deblur_torch.io.atomic import check_writable
from deblur_torch.training import train
from deblur_torch.training.mixture import MixtureTrainee
from deblur_torch.training.photos import read_photos

SETTINGS = ("components", "patch_size", "steps", "batch")


def main() -> None:
    keep_temporaries()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    defaults = config.compose("model", "mixture")
    for name in SETTINGS:
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=defaults[name])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        trainee = MixtureTrainee(*(getattr(args, name) for name in SETTINGS))
        if args.output.exists():
            raise FileExistsError(f"{args.output} exists: choose another name or remove it")
        check_writable(args.output.parent)
        photos = read_photos(args.photos, lambda reason: print(f"skipped: {reason}", file=sys.stderr))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    with tempfile.TemporaryDirectory() as scratch:
        *_, last = train(trainee, photos, scratch, seed=args.seed, checkpoint_every=args.steps)
    trainee.write(args.output)
    print(
        f"wrote {args.output}; mean log-likelihood {last.validation['log_likelihood']:.2f}, less a constant"
    )


if __name__ == "__main__":
    main()
