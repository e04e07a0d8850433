import csv
from pathlib import Path

import pytest
import skimage.data
import torch
from PIL import Image

from deblur_torch import build_method, deconvolve
from deblur_torch.training.solver import SolverTrainee
from tests.scenes import assert_is_kernel, psnr, shaken

TRAIN = ("task=train", "input=photos")
SOLVER = (
    *TRAIN,
    "model=solver",
    "model.steps=4",
    "model.batch=1",
    "model.validation_cases=1",
    "task.checkpoint_every=2",
)


@pytest.fixture
def train(command):
    Path("photos/more").mkdir(parents=True)
    Image.fromarray(skimage.data.coffee()).save("photos/coffee.png")
    Image.fromarray(skimage.data.brick()).save("photos/more/brick.png")
    Path("photos/broken.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    return command


def test_a_stopped_run_ends_with_the_weights_of_an_unbroken_one(train, monkeypatch):
    assert "skipped" in train(*SOLVER, "output=whole")
    learn = SolverTrainee.learn

    def stop_in_step_3(self, photos, dice, step):
        if step == 3:
            raise OSError("the machine restarts")
        return learn(self, photos, dice, step)

    with monkeypatch.context() as patch:
        patch.setattr(SolverTrainee, "learn", stop_in_step_3)
        train.error(*SOLVER, "output=broken")
    assert "from step 2" in train(*SOLVER, "output=broken")
    blurred, sharp, kernel = shaken(side=64)
    whole, broken = (
        deconvolve(blurred, kernel, "learned", network={"path": f"{name}/solver.safetensors"})
        for name in ("whole", "broken")
    )
    assert torch.equal(whole, broken) and psnr(whole, sharp) > psnr(blurred, sharp) + 3
    with Path("broken/solver_history.csv").open(encoding="utf-8-sig") as file:
        assert [row["step"] for row in csv.DictReader(file)] == ["2", "4"]
    assert "other settings" in train.error(*SOLVER, "output=broken", "seed=1")


def test_a_mixture_gets_likelier_and_restores_a_photo(train):
    settings = ("model.components=6", "model.steps=6", "model.batch=4000", "task.checkpoint_every=1")
    train(*TRAIN, "model=mixture", *settings, "output=out")
    with Path("out/mixture_history.csv").open(encoding="utf-8-sig") as file:
        losses = [-float(row["log_likelihood"]) for row in csv.DictReader(file)]
    assert losses[-1] < losses[0]
    blurred, sharp, kernel = shaken()
    restored = deconvolve(blurred, kernel, "epll", mixture={"path": "out/mixture.safetensors"})
    assert psnr(restored, sharp) > psnr(blurred, sharp) + 4


def test_a_judge_is_trained_and_auto_takes_it(train):
    words = (
        *TRAIN,
        "model=judge",
        "model.steps=2",
        "model.batch=2",
        "model.validation_cases=1",
        "output=out",
    )
    assert "regret" in train(*words) and "from step 2" in train(*words)
    own = build_method("auto", kernel_size=9, **{"judge.network.path": "out/judge.safetensors"})
    assert not torch.equal(
        own.decision.judge.network.merit.mean, build_method("auto").judge.network.merit.mean
    )
    assert_is_kernel(own(shaken(side=48)[0]))
    with pytest.raises(ValueError, match="no weights of a UnrolledNetwork"):
        deconvolve(*shaken(side=48)[::2], "learned", network={"path": "out/judge.safetensors"})


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (TRAIN, "needs model=, one of estimator, judge, mixture"),
        (("task=train", "model=solver"), "needs input="),
        (("task=train", "model=solver", "input=empty"), "holds no photo"),
        (("model=solver",), "needs task=train"),
        ((*SOLVER, "model.patch=50"), "patch must be"),
        ((*SOLVER, "output=taken"), "has no checkpoint"),
        ((*SOLVER, "output=damaged"), "is damaged"),
    ],
)
def test_mistakes_are_named_and_nothing_is_overwritten(train, words, cause):
    for name in ("empty", "taken", "damaged"):
        Path(name).mkdir()
    Path("taken/solver.safetensors").write_text("mine")
    Path("damaged/solver.checkpoint").write_text("half")
    assert cause in train.error(*words)
    assert Path("taken/solver.safetensors").read_text() == "mine"
