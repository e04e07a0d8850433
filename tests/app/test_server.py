"""The page's routes: what they give, to whom, and what they refuse."""

import io
import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from deblur_torch import api
from deblur_torch.cli import main
from tests.scenes import shaken

pytest.importorskip("flask")
pytestmark = pytest.mark.on_host

BLURRED, _, KERNEL = shaken("astronaut", 96, 9, seed=1, colour=True)
NAME = "my photo (1) $(x).jpg"


def jpeg():
    file, exif = io.BytesIO(), Image.Exif()
    exif[271] = "A maker"
    picture = Image.fromarray((255 * BLURRED[0]).round().byte().permute(1, 2, 0).numpy())
    picture.save(file, "JPEG", quality=95, exif=exif)
    return file.getvalue()


class Tab:
    def __init__(self, client):
        token = client.post("/tabs", query_string={"name": NAME}, data=jpeg()).json["token"]
        self.client, self.url = client, f"/tabs/{token}/"

    def get(self, path):
        return self.client.get(self.url + path)

    def post(self, path, **arguments):
        return self.client.post(self.url + path, **arguments)

    def result(self):
        """Once it is there. The tiles are not waited for."""
        while (state := self.get("state").json)["job"] and state["job"]["kind"] != "crop":
            time.sleep(0.02)
        assert state["error"] is None
        return state["result"]

    def download(self, kind):
        return self.get(f"results/{self.result()['id']}/{kind}").data


@pytest.fixture
def client():
    from deblur_torch.tasks.app.server import Limits, create_app

    app = create_app(torch.device("cpu"), Limits(0.5, 0.1, 3))
    yield app.test_client()
    app.extensions["tabs"].close()


@pytest.fixture
def tab(client):
    (tab := Tab(client)).post("cancel")
    return tab


def test_the_command_makes_the_download_and_nothing_is_estimated_twice(tab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / NAME).write_bytes(jpeg())
    sizes, estimate = [], api.estimate
    monkeypatch.setattr(
        api, "estimate", lambda *given, **keys: sizes.append(keys["kernel_size"]) or estimate(*given, **keys)
    )
    for changes in ({"kernel_size": 11}, {"candidate": 1}, {"kernel": "line:7:30", "part": [10, 5, 70, 80]}):
        tab.post("choices", json=changes)
        (tmp_path / "my photo (1) $(x)_blur.npz").write_bytes(tab.download("blur"))
        download = Image.open(io.BytesIO(tab.download("result?strength=0.8")))
        monkeypatch.setattr(sys, "argv", [*shlex.split(tab.result()["command"])[2:], "strength=0.8"])
        main()
        made = Image.open("out/my photo (1) $(x)_deblurred.jpg")
        assert np.abs(np.array(made, float) - np.array(download)).mean() < 0.1
        assert download.getexif()[271] == "A maker" and np.array(download).std() > 0
    assert sizes.count(11) == 1


def test_a_psf_is_used_and_its_kernel_comes_back_while_it_is_the_result(tab):
    np.save(file := io.BytesIO(), KERNEL.numpy())
    tab.post("psf?name=psf.npy", data=file.getvalue())
    np.testing.assert_allclose(np.load(io.BytesIO(tab.download("kernel"))), KERNEL, atol=1e-6)
    first = tab.result()
    assert "kernel=psf.npy" in first["command"]
    tab.post("choices", json={"kernel": "disc:2"})
    assert tab.result()["id"] != first["id"] and tab.get(f"results/{first['id']}/kernel").status_code == 410


def large_png():
    Image.new("L", (400, 400)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"text", "not an image"), (jpeg()[:900], "damaged"), (bytes(600_000), "0.5 MB"), (large_png(), "400")],
    ids=["foreign", "cut", "bytes", "pixels"],
)
def test_a_bad_upload_gets_one_message_and_changes_nothing(tab, tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    refusal = tab.client.post(f"/tabs?name=../../bad.jpg&replaces={tab.url.split('/')[2]}", data=content)
    assert refusal.status_code in (400, 413) and cause in refusal.json["error"]
    assert str(tmp_path) not in refusal.json["error"] and list(tmp_path.iterdir()) == []
    assert tab.get("state").json["photo"] == {"name": NAME, "size": [96, 96]}


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "network"},
        {"kernel": "psf.npy"},
        {"psf": "psf.npy"},
        {"weights": "x"},
        {"part": [1]},
        {"candidate": -1},
    ],
)
def test_unknown_choices_are_refused(tab, changes):
    assert tab.post("choices", json=changes).status_code == 400


def test_one_tab_too_many_closes_the_idlest(client, tab):
    other = Tab(client)
    assert client.get("/tabs/guess/photo").status_code == 404 and tab.get("photo").mimetype == "image/png"
    Tab(client), Tab(client)
    assert other.get("state").status_code == 404 and tab.get("state").status_code == 200


def test_no_other_file_is_served_and_no_other_site(client):
    for path in ("/static/../server.py", "/static/%2e%2e/server.py", "/samples/..%2fserver.png"):
        assert client.get(path).status_code == 404
    assert client.get("/", headers={"Host": "example.org"}).status_code == 400
    assert client.post("/tabs", headers={"Origin": "http://example.org"}).status_code == 403


def test_work_that_is_cancelled_anywhere_leaves_nothing_behind():
    from deblur_torch.tasks.app.jobs import Cancelled, Job

    class Counting(Job):
        def __torch_function__(self, *call):
            self.step -= 1
            self.is_cancelled = self.step < 0
            return super().__torch_function__(*call)

    def run(calls):
        with Counting(calls):
            return api.deblur(BLURRED, kernel="line:5:0").image

    expected = api.deblur(BLURRED, kernel="line:5:0").image
    for calls in (0, 10, 100, 1000):
        with pytest.raises(Cancelled):
            run(calls)
    assert torch.equal(run(10**9), expected)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_server_that_is_killed_at_work_ends_cleanly_and_keeps_no_photo(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-m", "deblur_torch", "task=app", "task.port=0", "device=cpu"],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            port = int(re.search(r"127\.0\.0\.1:(\d+)", server.stdout.readline())[1])

            def ask(method, path, body=None):
                with closing(HTTPConnection("127.0.0.1", port)) as connection:
                    connection.request(method, path, body)
                    return json.load(connection.getresponse())

            token = ask("POST", "/tabs?name=a.jpg", jpeg())["token"]
            while not ask("GET", f"/tabs/{token}/state")["job"]["fraction"]:
                time.sleep(0.02)
        finally:
            server.terminate()
    assert server.returncode == 0 and list(tmp_path.glob("deblur_torch-*")) == []
