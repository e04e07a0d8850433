"""The page's routes: what they give, to whom, and what they refuse."""

import io
import json
import os
import re
import shlex
import subprocess
import sys
import threading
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
from deblur_torch.progress import Progress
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
        self.client, self.url = client, f"/tabs/{client.post('/tabs').json['token']}"

    def __call__(self, method, path, **arguments):
        return self.client.open(self.url + path, method=method, **arguments)

    def put(self, key, name, content):
        return self("PUT", f"/files/{key}", query_string={"name": name}, data=content)

    def restore(self, **choices):
        status = self("POST", "/restore", json=choices).json
        while status.get("state") == "running":
            time.sleep(0.02)
            status = self("GET", "/job").json
        return status


@pytest.fixture
def client(tmp_path):
    from deblur_torch.tasks.app.server import Limits, create_app

    (tmp_path / "server").mkdir()
    return create_app(tmp_path / "server", torch.device("cpu"), Limits(0.5, 0.1, 3)).test_client()


@pytest.fixture
def tab(client):
    tab = Tab(client)
    assert tab.put("input", NAME, jpeg()).json == {"name": NAME, "width": 96, "height": 96}
    return tab


def test_the_command_makes_the_download_and_nothing_is_estimated_twice(tab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / NAME).write_bytes(jpeg())
    calls, estimate = [], api.estimate
    monkeypatch.setattr(api, "estimate", lambda *given, **keys: calls.append(1) or estimate(*given, **keys))
    by_hand = {"kernel": "line:7:30", "part": [10, 5, 70, 80]}
    for choices in ({"kernel_size": 11}, {"kernel_size": 11, "candidate": 1}, by_hand):
        assert tab.restore(**choices)["state"] == "done"
        (tmp_path / "my photo (1) $(x)_blur.npz").write_bytes(tab("GET", "/downloads/blur").data)
        download = Image.open(io.BytesIO(tab("GET", "/downloads/result?strength=0.8").data))
        monkeypatch.setattr(sys, "argv", shlex.split(tab("GET", "/command?strength=0.8").json["command"]))
        main()
        made = Image.open("out/my photo (1) $(x)_deblurred.jpg")
        assert np.abs(np.array(made, float) - np.array(download)).mean() < 0.1
        assert download.getexif()[271] == "A maker" and np.array(download).std() > 0
    assert len(calls) == 1


def test_a_psf_is_used_and_its_kernel_comes_back(tab):
    np.save(file := io.BytesIO(), KERNEL.numpy())
    tab.put("kernel", "psf.npy", file.getvalue())
    assert tab.restore()["answer"]["candidates"] == 0
    np.testing.assert_allclose(np.load(io.BytesIO(tab("GET", "/downloads/kernel").data)), KERNEL, atol=1e-6)
    assert "kernel=psf.npy" in tab("GET", "/command").json["command"]


def large_png():
    Image.new("L", (400, 400)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"text", "not an image"), (jpeg()[:900], "damaged"), (bytes(600_000), "0.5 MB"), (large_png(), "400")],
    ids=["foreign", "cut", "bytes", "pixels"],
)
def test_a_bad_upload_gets_one_message_and_changes_nothing(tab, tmp_path, content, cause):
    refusal = tab.put("input", "../../bad.jpg", content)
    assert refusal.status_code in (400, 413) and cause in refusal.json["error"]
    assert str(tmp_path) not in refusal.json["error"]
    assert tab("GET", "/downloads/input").data == jpeg() and len(list(tmp_path.rglob("*.jpg"))) == 1


@pytest.mark.parametrize(
    "choices",
    [{"method": "network"}, {"kernel": "/etc/passwd"}, {"weights": "x"}, {"part": [1]}, {"candidate": -1}],
)
def test_unknown_choices_are_refused(tab, choices):
    assert tab("POST", "/restore", json=choices).status_code == 400


def test_tabs_keep_their_photos_apart_and_leave_nothing_behind(client, tab, tmp_path):
    other = Tab(client)
    assert "no photo yet" in other("GET", "/pictures/before").json["error"]
    assert client.get("/tabs/guess/pictures/before").status_code == 404
    assert tab("GET", "/pictures/before").mimetype == "image/png"
    Tab(client), Tab(client)  # one too many, so the idlest goes
    assert other("GET", "/job").status_code == 404 and tab("GET", "/job").status_code == 200
    tab("POST", "/close")
    assert list((tmp_path / "server").rglob("*.jpg")) == []


def test_no_other_file_is_served_and_no_other_site(client, tab):
    for path in ("/static/../server.py", "/static/%2e%2e/server.py", f"{tab.url}/downloads/..%2fserver.py"):
        assert client.get(path).status_code == 404
    assert client.get("/", headers={"Host": "example.org"}).status_code == 400
    assert client.post("/tabs", headers={"Origin": "http://example.org"}).status_code == 403


def test_a_job_can_be_cancelled_and_the_next_one_runs(tab, monkeypatch):
    started = threading.Event()

    def endless(*given, callback, **keys):
        while True:
            callback(Progress("kernel", 0.5))
            started.set()

    monkeypatch.setattr(api, "estimate", endless)
    tab("POST", "/restore", json={})
    assert started.wait(30) and tab("GET", "/job").json["fraction"] == 0.5
    tab("DELETE", "/job")
    assert (
        tab("GET", "/job").json == {"state": "cancelled"} and tab.restore(kernel="disc:2")["state"] == "done"
    )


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
                    connection.request(method, path, body, {"Content-Type": "application/json"})
                    return json.load(connection.getresponse())

            url = f"/tabs/{ask('POST', '/tabs')['token']}"
            ask("PUT", f"{url}/files/input?name=a.jpg", jpeg())
            status = ask("POST", f"{url}/restore", "{}")
            while status.get("fraction") == 0:
                status = ask("GET", f"{url}/job")
            assert list(tmp_path.rglob("*.jpg"))
        finally:
            server.terminate()
    assert server.returncode == 0 and list(tmp_path.glob("deblur_torch-*")) == []


def test_closing_all_tabs_waits_for_their_jobs(tab, monkeypatch):
    workers = []

    def endless(*given, callback, **keys):
        workers.append(threading.current_thread())
        while True:
            callback(Progress("kernel", 0.5))

    monkeypatch.setattr(api, "estimate", endless)
    status = tab("POST", "/restore", json={}).json
    while status["fraction"] == 0:
        status = tab("GET", "/job").json
    tab.client.application.extensions["tabs"].close_all()
    assert not workers[0].is_alive() and tab("GET", "/job").status_code == 404


def test_a_warning_comes_with_what_to_try(tab):
    (warning,) = tab.restore(method="l0", part=[0, 0, 10, 10])["answer"]["warnings"]
    assert "too small" in warning["text"] and "larger part" in warning["advice"]
