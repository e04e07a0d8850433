import csv
import errno
from pathlib import Path

import pytest
import skimage.data
import torch
from PIL import Image
from safetensors.torch import load_file, save_file

from deblur_torch import build_method, deconvolve
from deblur_torch.io.ownership import OutputFolder
from deblur_torch.io.weights import load_estimator, load_judge, load_mixture
from deblur_torch.training import estimator, estimator_cases, photos
from deblur_torch.training.solver import SolverTrainee
from tests.scenes import assert_is_kernel, psnr, shaken

TRAIN = ("task=train", "input=photos", "method=network", "nonblind=wiener")  # these two compose quickly
SOLVER = (
    *TRAIN,
    "model=solver",
    "model.steps=4",
    "model.batch=1",
    "model.validation_cases=1",
    "task.checkpoint_every=2",
)
MIXTURE = (*TRAIN, "model=mixture", "model.components=2", "model.steps=4", "model.batch=500")


def history(file):
    with Path(file).open(encoding="utf-8-sig") as opened:
        return list(csv.DictReader(opened))


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


@pytest.fixture
def train(command):
    Path("photos/more").mkdir(parents=True)
    Image.fromarray(skimage.data.coffee()).save("photos/coffee.png")
    Image.fromarray(skimage.data.brick()).save("photos/more/brick.png")
    Path("photos/broken.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    return command


def test_the_manual_s_step_is_trained_from_a_baseline_and_then_used(train, monkeypatch):
    example = Path(__file__).parents[2] / "examples" / "new_prior"
    monkeypatch.syspath_prepend(example)
    method = ("method=l0", "method/image_step=trained", "method.rounds=1", "kernel_size=7", "nonblind=wiener")
    method += ("--config-dir", str(example / "conf"))
    small = ("model.steps=1", "model.batch=1", "model.patch=48", "model.validation_cases=1")
    told = train(
        "task=train",
        "model=method",
        "input=photos",
        "method.differentiable=true",
        "output=w",
        *small,
        *method,
    )
    assert "before training; held out: ratio" in told and len(history("w/step_history.csv")) == 1
    Image.fromarray(skimage.data.camera()[100:164, 200:264]).save("a.png")
    for output, weights in (("fresh", "null"), ("trained", "w/step.safetensors")):
        train(
            "input=a.png",
            f"output={output}",
            f"method.image_step.weights={weights}",
            "method.decision=null",
            *method,
        )
    assert contents("fresh")["a_kernel.npy"] != contents("trained")["a_kernel.npy"]


def test_a_stopped_run_ends_with_the_weights_of_an_unbroken_one(train, monkeypatch):
    assert "skipped" in train(*SOLVER, "output=whole")
    learn = SolverTrainee.learn

    def stop_in_step_3(self, batch, step):
        if step == 3:
            raise OSError("the machine restarts")
        return learn(self, batch, step)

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
    assert [row["step"] for row in history("broken/solver_history.csv")] == ["2", "4"]
    # The weights are the best checkpoint's, which need not be the last.
    last = [torch.load(f"{name}/solver.checkpoint")["trainee"]["average"] for name in ("whole", "broken")]
    torch.testing.assert_close(*last, rtol=0, atol=0)
    assert "other settings" in train.error(*SOLVER, "output=broken", "seed=1")


def test_a_mixture_gets_likelier_and_restores_a_photo(train):
    settings = ("model.components=6", "model.steps=6", "model.batch=4000", "task.checkpoint_every=1")
    train(*TRAIN, "model=mixture", *settings, "output=out")
    losses = [-float(row["log_likelihood"]) for row in history("out/mixture_history.csv")]
    assert losses[-1] < losses[0]
    blurred, sharp, kernel = shaken()
    restored = deconvolve(blurred, kernel, "epll", mixture={"path": "out/mixture.safetensors"})
    assert psnr(restored, sharp) > psnr(blurred, sharp) + 4


def test_a_detector_is_trained_and_the_judge_takes_it(train):
    words = "model=detector", "model.steps=2", "model.batch=2", "model.side=48", "model.validation_cases=2"
    assert "false_alarms" in train(*TRAIN, *words, "output=out")
    own = build_method("auto", **{"judge.detector.path": "out/detector.safetensors"}).judge.detector
    assert not torch.equal(own.attention.weight, build_method("auto").judge.detector.attention.weight)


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
    assert not torch.equal(own.judge.network.merit.mean, build_method("auto").judge.network.merit.mean)
    assert_is_kernel(own(shaken(side=48)[0]))
    with pytest.raises(ValueError, match="no weights of a UnrolledNetwork"):
        deconvolve(*shaken(side=48)[::2], "learned", network={"path": "out/judge.safetensors"})


def test_the_estimator_is_validated_by_kind_and_its_best_checkpoint_kept(train, monkeypatch):
    kinds = {name: estimator.VALIDATION_KINDS[name] for name in ("tremor", "text")}
    monkeypatch.setattr(estimator, "VALIDATION_KINDS", kinds)
    monkeypatch.setattr(estimator, "_SIDE", 140)
    monkeypatch.setattr(estimator_cases, "FINE", estimator_cases.FINE[:1])
    words = "model.start=estimator", "model.learning_rate=0.002", "model.validation_cases=1"
    validate, states = estimator.EstimatorTrainee.validate, []

    def watched(self, photos, dice):
        states.append({name: value.clone() for name, value in self.average.state_dict().items()})
        figures = validate(self, photos, dice)
        return figures | {"ratio": figures["ratio"] + 100 * (len(states) == 3)}  # surely the worse

    monkeypatch.setattr(estimator.EstimatorTrainee, "validate", watched)
    train(*TRAIN, "model=estimator", "model.steps=2", "task.checkpoint_every=1", *words, "output=out")
    first, _ = history("out/estimator_history.csv")
    assert float(first["ratio"]) == pytest.approx((float(first["tremor"]) * float(first["text"])) ** 0.5)
    written = load_estimator("out/estimator.safetensors").state_dict()
    torch.testing.assert_close(written, states[1], rtol=1e-3, atol=1e-6)
    assert not all(torch.allclose(written[name], states[2][name], 1e-3, 1e-6) for name in written)


def test_a_full_disk_is_named_and_the_last_checkpoint_goes_on(train, monkeypatch):
    words, write, written = (*MIXTURE, "task.checkpoint_every=2"), Path.write_bytes, []

    def until_full(path, data):
        written.extend([path] * (path.suffix == ".checkpoint"))
        if len(written) < 2:
            return write(path, data)
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        assert "cannot write out/mixture.checkpoint: No space left" in train.error(*words, "output=out")
    assert not list(Path("out").glob(".partial*")) and "from step 2" in train(*words, "output=out")
    train(*words, "output=whole")
    assert contents("out")["mixture.safetensors"] == contents("whole")["mixture.safetensors"]


def test_files_that_were_cut_short_edited_or_claimed_are_left_alone(train):
    train(*MIXTURE, "output=out")
    with OutputFolder(Path("out")).claim("mixture"):
        assert "another run is writing" in train.error(*MIXTURE, "output=out")
    Path("out/mixture_history.csv").write_text("step,seconds,loss,my notes")
    assert "changed after a run wrote it" in train.error(*MIXTURE, "output=out")
    whole = Path("out/mixture.checkpoint").read_bytes()
    for size in (len(whole) // 2, len(whole) - 30):
        Path("out/mixture.checkpoint").write_bytes(whole[:size])
        before = contents("out")
        assert "out/mixture.checkpoint is damaged, cut short" in train.error(*MIXTURE, "output=out")
        assert contents("out") == before


def test_a_checkpoint_knows_the_files_and_not_how_a_cpu_resizes_them(train, monkeypatch):
    train(*MIXTURE, "output=out")
    monkeypatch.setattr(photos, "resize", lambda pixels, shape: pixels + 1 / 255)
    Path("photos").rename("moved")
    assert "from step 4" in train(*MIXTURE, "input=moved", "output=out")
    Image.fromarray(skimage.data.grass()).save("moved/more/brick.png")
    assert "other settings or photos" in train.error(*MIXTURE, "input=moved", "output=out")


def test_a_photo_above_the_limit_is_refused_before_any_is_decoded(train, monkeypatch):
    header = Path("photos/huge.pgm")
    header.write_bytes(b"P5 15812 15812 255 " + bytes(100))
    monkeypatch.setattr(photos, "read_image", None)
    assert "over the limit of 250" in train.error(*MIXTURE)


def test_a_model_without_a_name_is_named_after_its_file(train):
    assert "wrote out/mixture.safetensors" in train(*MIXTURE, "~model.name", "output=out")


@pytest.mark.parametrize(("name", "load"), [("judge", load_judge), ("mixture_small", load_mixture)])
def test_weights_that_hold_a_nan_are_refused(tmp_path, name, load):
    tensors = load_file(Path(photos.__file__).parents[1] / "weights" / f"{name}.safetensors")
    max(tensors.values(), key=torch.numel).view(-1)[-1] = torch.nan
    save_file(tensors, tmp_path / "bad.safetensors", {"format_version": "1", "network": "JudgeNetwork"})
    with pytest.raises(ValueError, match="NaN or infinite"):
        load(tmp_path / "bad.safetensors")


@pytest.mark.parametrize(
    ("blurred", "sharp"),
    [
        (["video/blur/1.png", "video/blur_gamma/1.png"], ["video/sharp/1.png"]),
        (["scene/blur/blur_1.png"], ["scene/gt/gt_1.png"]),
        (["train/1.png", "test/close/2.png"], ["GT/1.png", "GT/2.png"]),
        ([], ["holiday/3.png", "input/1.png", "more/holiday/2.png", "more/sharp/1.png"]),
    ],
)
def test_the_blurred_half_of_a_data_set_is_not_taken_for_sharp(tmp_path, blurred, sharp):
    for name in blurred + sharp:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (32, 32)).save(tmp_path / name)
    notes = []
    assert list(photos.read_folder(tmp_path, notes.append, 1)[0]) == [tmp_path / name for name in sharp]
    assert len(notes) == bool(blurred)
    if blurred and "blur" in blurred[0]:
        with pytest.raises(ValueError, match="holds blurred frames"):
            photos.read_folder((tmp_path / blurred[0]).parent, notes.append, 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (TRAIN, "needs model=, one of detector, estimator, field, judge, method, mixture, network"),
        ((*SOLVER, "task.precision=bfloat16"), "needs precision=float32"),
        ((*SOLVER, "model.name=../up"), "plain file name"),
        ((*SOLVER, "task.max_gigabytes=0.001"), "limit of 0.001 GB"),
        ((*TRAIN, "input=null", "model=mixture", "dataset=simulated"), "takes no dataset="),
        ((*TRAIN, "model=method", "method=l0"), "method.differentiable=true"),
        ((*MIXTURE, "~model._target_"), "needs a _target_"),
        ((*MIXTURE, "output=noted"), "no run is known to have written it"),
        (("task=train", "model=solver"), "needs input="),
        (("task=train", "model=solver", "input=empty"), "holds no photo"),
        (("model=solver",), "needs task=train"),
        ((*SOLVER, "model.patch=50"), "patch must be"),
        ((*SOLVER, "output=taken"), "has no checkpoint"),
        ((*SOLVER, "output=damaged"), "is damaged"),
    ],
)
def test_mistakes_are_named_and_nothing_is_overwritten(train, words, cause):
    for name in ("empty", "taken", "damaged", "noted"):
        Path(name).mkdir()
    Path("taken/solver.safetensors").write_text("mine")
    Path("damaged/solver.checkpoint").write_text("half")
    Path("noted/mixture_history.csv").write_text("mine")
    assert cause in train.error(*words)
    assert Path("noted/mixture_history.csv").read_text() == "mine"
    assert Path("taken/solver.safetensors").read_text() == "mine"
