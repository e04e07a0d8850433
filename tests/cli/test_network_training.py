import os
import socket
from pathlib import Path

import pytest
import skimage.data
import torch
from PIL import Image, ImageFilter
from safetensors.torch import load_file

from deblur_torch import build_method

pytestmark = pytest.mark.on_host

# run.py, and then a whole run and a stopped one: in the same processes, since starting them is slow.
PROGRAM = """
import contextlib, runpy, sys, torch
from torch import nn
from deblur_torch.training import PairTrainee, train

del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")

class Stopping(PairTrainee):
    def learn(self, batch, step):
        if step == stop:
            raise KeyboardInterrupt
        return super().learn(batch, step)

for output, stop in (("whole", None), ("broken", 3), ("broken", 0)):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(3, 3, 1), nn.BatchNorm2d(3), nn.Dropout(0.2))
    trainee = Stopping(network, patch=8, steps=5, batch=4, learning_rate=0.1, validation_cases=1)
    with contextlib.suppress(KeyboardInterrupt):
        train(trainee, [tuple(pair) for pair in torch.rand(5, 2, 3, 9, 9)], output, checkpoint_every=2)
"""


def test_two_processes_give_the_weights_of_one_and_resume_exactly(command):
    Path("program.py").write_text(PROGRAM)
    for frame in range(4):
        sharp = Image.fromarray(skimage.data.astronaut()[40 * frame :, 200:][:40, :48])
        for name, picture in (("sharp", sharp), ("blur", sharp.filter(ImageFilter.BoxBlur(1)))):
            (folder := Path("GOPRO/train/GOPR0372_07_00", name)).mkdir(parents=True, exist_ok=True)
            picture.save(folder / f"{frame:06}.png")
    words = "task=train model=network dataset=gopro dataset.path=GOPRO/train method=network nonblind=wiener"
    # Three cases split unevenly. SGD, unlike Adam, would show a wrong scale of the gradients.
    words += " model.batch=3 model/optimiser=sgd model/loss=psnr model.max_gradient_norm=null model.steps=5"
    words += " model.patch=32 model.network.width=4 model.validation_cases=1 device=cpu"
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    torchrun = f"-m torch.distributed.run --nproc_per_node=2 --master_addr=127.0.0.1 --master_port={port}"
    loopback = {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    environment = os.environ | loopback | {"PYTHONPATH": str(Path(__file__).parents[2])}
    process = command.start(
        *words.split(), "output=two", python=[*torchrun.split(), "program.py"], env=environment
    )
    try:
        assert "5 steps on 3 pairs, validated on 1" in command(*words.split(), "output=one")
        printed = process.communicate(timeout=280)[0]
    finally:
        process.terminate()
    assert process.returncode == 0 and printed.count("in 2 processes") == 1, printed
    one, two = (load_file(f"{name}/network.safetensors") for name in ("one", "two"))
    torch.testing.assert_close(two, one, rtol=0, atol=1e-6)
    momenta = torch.load("two/network.checkpoint")["trainee"]["optimiser"]["state"].values()
    assert max(moment["momentum_buffer"].abs().max() for moment in momenta) > 0.1  # it moved by far more
    whole, broken = (torch.load(f"{name}/network.checkpoint") for name in ("whole", "broken"))
    assert broken["history"][-1]["step"] == 5
    torch.testing.assert_close(broken["trainee"]["average"], whole["trainee"]["average"], rtol=0, atol=0)
    assert build_method("network", weights="two/network.safetensors")(torch.rand(1, 1, 9, 13)).shape[2] == 9
