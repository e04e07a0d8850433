"""What a run makes of the files that it is given, and what it says at the end."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
import torch
from PIL import Image, ImageFilter

from deblur_torch import build_method
from deblur_torch.training import PairTrainee
from deblur_torch.training.splits import clips_of, hold_out

pytestmark = pytest.mark.on_host

NETWORK = "task=train model=network method=network nonblind=wiener model.steps=4 model.batch=2 model.patch=32"
NETWORK = (*NETWORK.split(), "model.network.width=4", "model.validation_cases=2", "task.checkpoint_every=2")
GOPRO = ("dataset=gopro", "dataset.path=GOPRO/train")


def write_clips(clips, frames, side=48, save=lambda picture, stem: picture.save(f"{stem}.png")):
    for clip, frame in np.ndindex(clips, frames):
        sharp = Image.fromarray(skimage.data.astronaut()[90 * clip :, 150 + frame :][:side, :side])
        for name, picture in (("sharp", sharp), ("blur", sharp.filter(ImageFilter.BoxBlur(2)))):
            (folder := Path(f"GOPRO/train/GOPR037{clip}_07_00", name)).mkdir(parents=True, exist_ok=True)
            save(picture, folder / f"{frame:06}")


def stop_in_step_3(monkeypatch):
    def until_step_3(self, batch, step):
        if step == 3:
            raise OSError("the machine restarts")
        return learn(self, batch, step)

    learn = PairTrainee.learn
    monkeypatch.setattr(PairTrainee, "learn", until_step_3)


@pytest.mark.parametrize("data", [GOPRO, ("input=GOPRO/train",)], ids=["pairs", "photos"])
def test_a_damaged_file_is_skipped_and_its_repair_leaves_the_checkpoint_good(command, monkeypatch, data):
    write_clips(3, 4)
    file = Path("GOPRO/train/GOPR0371_07_00/sharp/000002.png")
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2])
    told = command(*NETWORK, *data, "output=whole")
    assert "000002.png" in told and " on 7 " in told and "validated on 4" in told  # a whole clip
    with monkeypatch.context() as patch:
        stop_in_step_3(patch)
        command.error(*NETWORK, *data, "output=broken")
    file.write_bytes(whole)
    assert "from step 2" in command(*NETWORK, *data, "output=broken")
    weights = [torch.load(f"{name}/network.checkpoint")["trainee"]["average"] for name in ("whole", "broken")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_a_video_s_frames_stay_together_and_a_camera_s_numbered_photos_do_not():
    frames = {Path(f"video/{n}.png"): torch.tensor(skimage.data.camera()[None, n:, :]) for n in range(5)}
    others = torch.rand(20, 1, 32, 32, generator=torch.Generator().manual_seed(0))
    photos = frames | {Path(f"IMG_{n}.jpg"): photo for n, photo in enumerate(others)}
    assert hold_out(list(photos), clips_of(photos), 12)[1] == [*frames, Path("IMG_11.jpg")]
    suffixed = {file.with_stem(f"{file.stem}_gt"): frame for file, frame in frames.items()}
    assert len(set(clips_of(suffixed))) == 1
    assert hold_out(range(24), ["one clip"] * 24, 12)[1] == [0, 1]
    assert hold_out(range(24), ["long"] * 20 + ["short"] * 4, 12)[1] == [20, 21, 22, 23]


def test_12_bits_in_16_and_floats_to_255_give_the_figures_of_the_8_bit_copy(command):
    def figures(output):
        runs = [(*GOPRO, f"output={output}/pairs"), ("input=GOPRO/train", f"output={output}/photos")]
        for words in runs:
            command(*NETWORK, *words)
        files = (torch.load(f"{output}/{name}/network.checkpoint") for name in ("pairs", "photos"))
        return [file["history"][-1]["validation"]["psnr"] for file in files]

    write_clips(2, 2)
    expected = figures("bytes")
    for scale in (np.uint16(16), np.float32(1)):

        def save(picture, stem, scale=scale):
            tifffile.imwrite(f"{stem}.tif", np.array(picture) * scale, photometric="rgb")

        shutil.rmtree("GOPRO")
        write_clips(2, 2, save=save)
        assert figures(scale.dtype) == pytest.approx(expected, abs=0.2)


def test_a_single_photo_is_split_and_figures_of_training_data_say_so(command, monkeypatch):
    Path("one").mkdir()
    Image.fromarray(skimage.data.camera()[:64, :160]).save("one/a.png")
    draw, shapes = PairTrainee._case, set()
    monkeypatch.setattr(PairTrainee, "_case", lambda *all: shapes.add(all[1][0].shape[2]) or draw(*all))
    assert "held out: psnr" in command(*NETWORK, "input=one", "output=split") and shapes == {120, 40}
    told = command(*NETWORK, "input=one", "task.hold_out_every=null", "model/loss=mse", "output=all")
    assert "held out" not in told and "on the training photos: psnr" in told
    assert len(told.split("loss ")[1].split(";")[0].lstrip("0.")) == 4  # digits


def test_a_batch_too_large_for_the_memory_gets_one_line(command, monkeypatch):
    write_clips(2, 1)
    monkeypatch.setattr(PairTrainee, "loss", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    assert "out of memory while training on cpu: lower model.batch=2" in command.error(
        *NETWORK, *GOPRO, "device=cpu"
    )


@pytest.mark.parametrize(
    "words",
    [
        "model=method method=learned method.differentiable=true method.rounds=1 kernel_size=7 model.patch=48",
        "model=network model.patch=32 ~model.network +model.network={_target_:torch.nn.Conv2d,in_channels:3,"
        "out_channels:3,kernel_size:[1,1]}",
    ],
    ids=["a learned step", "a network of one's own"],
)
def test_the_command_that_a_run_ends_on_uses_its_weights(command, words):
    write_clips(2, 1, side=64)
    small = "task=train input=GOPRO/train model.steps=1 model.batch=1 model.validation_cases=1 output=w"
    python, script, *used = shlex.split(command(*small.split(), *words.split()).split("use them with: ")[1])
    Image.fromarray(skimage.data.astronaut()[100:164, 200:264]).save("photo.jpg")
    command(*used, "output=out", "nonblind=wiener")
    assert (python, script) == ("python", "run.py") and ".safetensors" in Path("out/photo.json").read_text()
    if "learned" in words:
        ours, tuned = (build_method("learned", **keys) for keys in ({}, dict([used[-1][7:].split("=")])))
        assert not all(map(torch.equal, ours.parameters(), tuned.parameters()))


@pytest.mark.parametrize(("model", "figure"), [("solver", "gain"), ("estimator", "ratio")])
def test_real_pairs_fine_tune_the_packaged_networks(command, model, figure):
    write_clips(2, 1, side=136)
    words = (
        f"task=train model={model} model.start={model} model.learning_rate=1e-4 model.steps=1 model.batch=1"
    )
    told = command(*words.split(), *GOPRO, "model.validation_cases=1", "method=network", "output=w")
    before, after = (float(part.split()[0].strip(",")) for part in told.split(f" {figure} ")[1:])
    assert (after > 2 if figure == "gain" else after < 4) and after != before
