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


def test_two_processes_on_gopro_s_layout_give_the_weights_of_one(command):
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
    process = command.start(*words.split(), "output=two", python=torchrun.split(), env=os.environ | loopback)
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
    assert build_method("network", weights="two/network.safetensors")(torch.rand(1, 1, 9, 13)).shape[2] == 9
