"""Fit the decision's two logistic models to whole runs of the default on simulated photos, and check them.

python -m experiments.calibrate photos/ cases.jsonl --count 180

Each finished case is a line of the file, so a second call goes on. Every third case is kept for the
check. The printed weights are those of conf/method/decision/fitted.yaml. --check runs cases that no fit
takes, and may share the file with a fit.
"""

import argparse
import json
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor
from torch.nn import functional as F

from deblur_torch import build_method, build_nonblind, config, deblur
from deblur_torch.evaluation.alignment import psnr
from deblur_torch.evaluation.pictures import HARM, compare
from deblur_torch.methods.auto.decision import CLEAR_GAIN, GAIN_DESPITE_SHARP, Decision, Features
from deblur_torch.simulate import Camera, Dice, Exposure, draw_scene
from deblur_torch.simulate.kinds import laboratory_camera
from deblur_torch.simulate.scenes import photo_part
from deblur_torch.training.photos import read_photos

SIDE, LONGEST, BORDER = 336, 34, 24
SOME_GAIN = 0.5  # dB
RIDGE = 0.3
UNSEEN = 10**6  # the number of the first case that no fit takes


def run_case(photos: list[Tensor], number: int) -> dict[str, Any]:
    dice, is_sharp = Dice(number), number % 4 == 0
    if is_sharp:
        scene = photo_part(dice.choice(photos), (SIDE, SIDE), dice)
        shot = Camera(jpeg_quality=dice.choice([None, 75, 90])).shoot(
            scene, Exposure(torch.zeros(1, 3)), dice
        )
    else:
        camera = laboratory_camera(dice) if dice.chance(0.2) else Camera.draw(dice)
        shot = camera.shoot(
            draw_scene(photos, (SIDE + LONGEST,) * 2, dice), Exposure.draw(dice, LONGEST), dice
        )
    method = build_method("auto", trail_estimator=None, decision={"sharp_weights": [-99.0, 0, 0, 0, 0]})
    with patch.object(Decision, "features", autospec=True, side_effect=Decision.features) as spy:
        result = deblur(
            shot.blurred, method, build_nonblind("wiener" if is_sharp else "auto"), blur="uniform"
        )
    features = [float(sign) for sign in Decision.features(*spy.call_args.args)]
    if is_sharp:
        return {"features": features, "sharp": True, "gain": 0.0}
    before, after = (psnr(compare(image, shot.sharp, BORDER).error) for image in (shot.blurred, result.image))
    return {"features": features, "sharp": False, "gain": after - before}


def logistic(features: Tensor, outcomes: Tensor) -> Tensor:
    """By Newton's method, with a little ridge on all but the constant."""
    weights, ridge = (
        features.new_zeros(features.shape[1]),
        RIDGE * F.pad(torch.eye(features.shape[1] - 1), (1, 0, 1, 0)),
    )
    for _ in range(30):
        chances = (features @ weights).sigmoid()
        curvature = (
            features.T @ (features * (chances * (1 - chances))[:, None])
            + ridge
            + 1e-6 * torch.eye(len(weights))
        )
        weights += torch.linalg.solve(curvature, features.T @ (outcomes.float() - chances) - ridge @ weights)
    return weights


def report(rows: list[dict[str, Any]], packaged: bool) -> None:
    features = F.pad(torch.tensor([row["features"] for row in rows]), (1, 0), value=1.0)
    sharp, gain = (torch.tensor([row[key] for row in rows]) for key in ("sharp", "gain"))
    check = torch.arange(len(rows)) % 3 == 2
    help_weights, sharp_weights = (
        logistic(features[~check], truth[~check]) for truth in (gain >= CLEAR_GAIN, sharp)
    )
    if packaged:
        decision, check = config.compose("method", "auto").decision, torch.ones_like(check)
        help_weights, sharp_weights = (
            torch.tensor(list(decision[f"{key}_weights"])) for key in ("help", "sharp")
        )
    print(f"# a constant, then {', '.join(Features._fields)}")
    for name, weights in (("help_weights", help_weights), ("sharp_weights", sharp_weights)):
        print(f"{name}: {[round(weight, 2) for weight in weights.tolist()]}")
    spared = (features @ sharp_weights > 0) & (features[:, 1] < GAIN_DESPITE_SHARP)
    confidence, gain = (features @ help_weights).sigmoid() * ~spared, gain * ~spared
    print("\n| confidence | held-out cases | gain 0.5 dB or more | harmed |\n| --- | ---: | ---: | ---: |")
    for low, high in ((0.0, 0.5), (0.5, 0.8), (0.8, 1.0)):
        own = gain[check & (confidence >= low) & (confidence < high + (high == 1))]
        print(
            f"| {low} to {high} | {len(own)} | {int((own >= SOME_GAIN).sum())} | {int((own < HARM).sum())} |"
        )
    for label, kind in (("sharp", sharp), ("blurred", ~sharp)):
        print(f"{int((spared & kind & check).sum())} of {int((kind & check).sum())} {label}: called sharp")


def collect(folder: Path, file: Path, count: int, unseen: bool) -> list[dict[str, Any]]:
    """The first `count` cases of the fit, or of those that no fit takes. Finished ones come from `file`."""
    lines = file.read_text().splitlines() if file.exists() else []
    # A line with no number is from before lines had one, and may have been fitted on.
    rows = {row.get("number", place): row for place, row in enumerate(map(json.loads, lines))}
    numbers = range(UNSEEN * unseen, UNSEEN * unseen + count)
    missing = [number for number in numbers if number not in rows]
    photos = read_photos(folder, print) if missing else []
    for number in missing:
        rows[number] = {"number": number} | run_case(photos, number)
        with file.open("a") as finished:
            print(json.dumps(rows[number]), file=finished)
    return [rows[number] for number in numbers]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of sharp photos")
    parser.add_argument("cases", type=Path, help="where finished cases are kept")
    parser.add_argument("--count", type=int, default=180)
    parser.add_argument("--check", action="store_true", help="test the packaged weights, on other cases")
    arguments = parser.parse_args()
    try:
        rows = collect(arguments.photos, arguments.cases, arguments.count, arguments.check)
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None
    report(rows, arguments.check)


if __name__ == "__main__":
    main()
